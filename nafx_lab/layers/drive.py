"""A waveshaper."""

from torch import Tensor

from nafx_lab.layers.knobs import Knob, Setting, WithKnobs, db_to_gain

KNOBS = {
    "drive_db": Knob(-20, 70, 12),
    "hardness": Knob(0, 1, 0),
    "bias": Knob(-1.5, 1.5, 0),
    "mix": Knob(0, 1, 1),
    "level_db": Knob(-70, 20, 0),
}


class Drive(WithKnobs):
    """Turns the sound up by ``drive_db``, flattens its peaks, and turns it up by ``level_db``.

    ``hardness`` goes from tanh (0) to a hard clip (1). ``bias`` flattens one side before the
    other, which adds even harmonics. ``mix`` goes from the clean sound (0) to the driven (1).

    >>> import torch
    >>> drive = Drive(drive_db=20, hardness=1, sample_rate=48_000)
    >>> drive(torch.tensor([[[0.05, -0.5]]])).round(decimals=3).tolist()
    [[[0.5, -1.0]]]
    """

    def __init__(self, *, sample_rate: int, **knobs: float) -> None:
        super().__init__(KNOBS, knobs, sample_rate)

    def forward(self, x: Tensor, controls: Tensor | None = None, **knobs: Setting) -> Tensor:
        knob = self.read(controls, **knobs)

        def clip(v: Tensor) -> Tensor:
            return v.tanh().lerp(v.clamp(-1, 1), knob.hardness)

        driven = clip(x * db_to_gain(knob.drive_db) + knob.bias) - clip(knob.bias)
        return x.lerp(driven * db_to_gain(knob.level_db), knob.mix)
