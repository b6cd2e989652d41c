"""The second-order filter from which equalisers are made."""

import math

from torch import Tensor

from nafx_lab.errors import check_choice
from nafx_lab.layers.filters import one_operation
from nafx_lab.layers.knobs import Knob, Setting, WithKnobs, db_to_gain

FREQUENCY, CUTOFF = Knob(20, 20_000, 1000, log=True), Knob(2, 22_000, 1000, log=True)
GAIN, Q = Knob(-24, 24, 0), Knob(0.2, 20, 0.707, log=True)
# The knobs of each kind of filter. Those that end in 1 are first-order: 6 dB an octave, not 12.
KINDS = {
    "peak": {"frequency_hz": FREQUENCY, "gain_db": GAIN, "q": Q},
    "lowshelf": {"frequency_hz": FREQUENCY, "gain_db": GAIN, "q": Q},
    "highshelf": {"frequency_hz": FREQUENCY, "gain_db": GAIN, "q": Q},
    "lowpass": {"frequency_hz": CUTOFF, "q": Q},
    "highpass": {"frequency_hz": CUTOFF, "q": Q},
    "bandpass": {"frequency_hz": FREQUENCY, "q": Q},
    "lowpass1": {"frequency_hz": CUTOFF},
    "highpass1": {"frequency_hz": CUTOFF},
}


class Biquad(WithKnobs):
    """A "peak", "lowshelf", "highshelf", "lowpass", "highpass" or "bandpass" filter.

    Its knobs are ``frequency_hz``, ``q``, and for peaks and shelves ``gain_db``. "lowpass1" and
    "highpass1" fall half as steeply, and have no ``q``. A knob is a weight, unless ``forward`` is
    given it: ``peak(x, gain_db=controls[:, 0])``. It stays stable however fast the knobs move.

    >>> import torch
    >>> peak = Biquad("peak", frequency_hz=500, gain_db=20, sample_rate=8000)
    >>> tone = torch.sin(2 * math.pi * 500 * torch.arange(800) / 8000).reshape(1, 1, -1)
    >>> round(peak(tone)[..., 400:].max().item(), 2)
    10.0
    """

    def __init__(self, kind: str = "peak", *, sample_rate: int, **knobs: float) -> None:
        check_choice("The kind of filter", kind, KINDS)
        super().__init__(KINDS[kind], knobs, sample_rate)
        self.kind = kind

    def forward(self, x: Tensor, controls: Tensor | None = None, **knobs: Setting) -> Tensor:
        return biquad(x, self.kind, self.sample_rate, **vars(self.read(controls, **knobs)))


def biquad(x: Tensor, kind: str, sample_rate: int, *knobs: Tensor, **named: Tensor) -> Tensor:
    g, k, dry, high, band, low = design(kind, sample_rate, *knobs, **named)
    y = state_variable(x, g, k, high, band, low)
    return x + y if dry else y


def design(
    kind: str,
    sample_rate: int,
    frequency_hz: Tensor,
    gain_db: Tensor | None = None,
    q: Setting = 0.5**0.5,
) -> tuple[Setting, ...]:
    """The filters of Bristow-Johnson's cookbook, as settings of a state-variable filter.

    They are g, k, and how much to take of the dry sound, the high-, band- and low-pass.
    """
    cycles = (frequency_hz / sample_rate).clamp(max=0.49)
    # tan(π cycles), in a form that keeps its precision near half the sample rate.
    g, k = (math.pi * cycles).sin() / (math.pi * (0.5 - cycles)).sin(), 1 / q
    if gain_db is None:
        return {
            "lowpass": (g, k, 0, 0, 0, 1),
            "highpass": (g, k, 0, 1, 0, 0),
            "bandpass": (g, k, 0, 0, k, 0),
            "lowpass1": (g, 2, 0, 0, 1, 1),  # With k = 2 both poles coincide. A zero cancels one.
            "highpass1": (g, 2, 0, 1, 1, 0),
        }[kind]
    a = db_to_gain(gain_db / 2)
    if kind == "lowshelf":
        return g / a.sqrt(), k, 1, 0, k * (a - 1), a * a - 1
    if kind == "highshelf":
        return g * a.sqrt(), k, 1, a * a - 1, k * (a - 1), 0
    return g, k / a, 1, 0, k * (a - 1 / a), 0


@one_operation
def state_variable(
    x: Tensor, g: Setting, k: Setting, high: Setting, band: Setting, low: Setting
) -> Tensor:
    """Two integrators in a loop, ``s1`` and ``s2``, which start at zero. At each frame::

    highpass = (x - (g + k) * s1 - s2) / (1 + g * (g + k))
    bandpass = s1 + g * highpass;  s1 = bandpass + g * highpass
    lowpass = s2 + g * bandpass;   s2 = lowpass + g * bandpass
    y = high * highpass + band * bandpass + low * lowpass
    """
    from nafx_lab.fast import recursions  # numba is slow to import

    return recursions.state_variable(x, g, k, high, band, low)
