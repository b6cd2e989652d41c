"""An envelope follower with one speed upwards and another downwards."""

from torch import Tensor

from nafx_lab.layers.filters import one_operation
from nafx_lab.layers.knobs import Knob, Setting, WithKnobs

TIMES = {"attack_ms": Knob(0.01, 500, 5, log=True), "release_ms": Knob(1, 5000, 100, log=True)}


class Smoother(WithKnobs):
    """Follows its input from zero: 63 % of a rise in ``attack_ms``, of a fall in ``release_ms``.

    For the level of a sound, give it ``x.abs()``. Both times are weights, unless ``forward`` is
    given them: ``smoother(x.abs(), release_ms=controls[:, 0])``.

    >>> import torch
    >>> round(Smoother(attack_ms=10, sample_rate=8000)(torch.ones(1, 1, 80))[0, 0, -1].item(), 2)
    0.63
    """

    def __init__(self, *, sample_rate: int, **knobs: float) -> None:
        super().__init__(TIMES, knobs, sample_rate)

    def forward(self, x: Tensor, controls: Tensor | None = None, **knobs: Setting) -> Tensor:
        knob = self.read(controls, **knobs)
        return smooth(x, knob.attack_ms, knob.release_ms, self.sample_rate)


def smooth(x: Tensor, attack_ms: Tensor, release_ms: Tensor, sample_rate: int) -> Tensor:
    # 1 / (frames + 1/2) is 1 - exp(-1 / frames), without that form's loss of precision.
    speeds = (1 / (ms * (sample_rate / 1000) + 0.5).clamp(min=1) for ms in (attack_ms, release_ms))
    return follow(x, *speeds)


@one_operation
def follow(x: Tensor, rising: Tensor, falling: Tensor) -> Tensor:
    """``y[t] = y[t-1] + (rising if x[t] > y[t-1] else falling) * (x[t] - y[t-1])``"""
    from nafx_lab.fast import recursions  # numba is slow to import

    return recursions.follow(x, rising, falling)
