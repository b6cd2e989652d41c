"""A parametric equaliser: filters in a row."""

from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from nafx_lab.errors import NafxError, check_choice
from nafx_lab.layers.biquad import KINDS, biquad
from nafx_lab.layers.knobs import Knob, Setting, WithKnobs

USUAL_BANDS = ("highpass", "lowshelf", "peak", "peak", "highshelf", "lowpass")
STARTS_HZ = {"highpass": 20, "lowshelf": 120, "highshelf": 5000, "lowpass": 20_000}


class Equaliser(WithKnobs):
    """One ``Biquad`` for each of ``bands``. It starts flat, but for the two ends.

    A knob has its band's name before its own: ``lowshelf_gain_db``. Where a kind comes more than
    once, its bands are lettered: ``peak_a_frequency_hz``, ``peak_b_q``.

    >>> Equaliser(["highpass1", "peak"], peak_gain_db=7, sample_rate=48_000).knobs()["peak_gain_db"]
    7.0
    """

    def __init__(
        self, bands: Sequence[str] = USUAL_BANDS, *, sample_rate: int, **knobs: float
    ) -> None:
        if isinstance(bands, str) or not 0 < len(bands) <= 26:
            raise NafxError('bands is a list of 1 to 26 filters, such as ["lowshelf", "peak"].')
        names: list[str] = []
        ranges: dict[str, Knob] = {}
        for n, kind in enumerate(bands):
            check_choice("A band", kind, KINDS)
            count, number = bands.count(kind), bands[:n].count(kind)
            name = kind if count == 1 else f"{kind}_{chr(ord('a') + number)}"
            # Two peaks that started at one frequency would learn alike for ever.
            start_hz = STARTS_HZ.get(kind.rstrip("1"), 100 * 100 ** ((number + 1) / (count + 1)))
            own = KINDS[kind] | {
                "frequency_hz": replace(KINDS[kind]["frequency_hz"], default=start_hz)
            }
            names.append(name)
            ranges |= {f"{name}_{key}": knob for key, knob in own.items()}
        super().__init__(ranges, knobs, sample_rate)
        self.bands, self.names = list(bands), names

    def forward(self, x: Tensor, controls: Tensor | None = None, **knobs: Setting) -> Tensor:
        values = vars(self.read(controls, **knobs))
        for name, kind in zip(self.names, self.bands, strict=True):
            own = {key: values[f"{name}_{key}"] for key in KINDS[kind]}
            x = biquad(x, kind, self.sample_rate, **own)
        return x
