"""Parts for networks and effects of your own. Each is a torch module or function, and streams.

torch has no quick loop over frames, so the layers with feedback call a compiled one in ``fast/``.
Sound has the shape (batch, channels, frames), and controls (batch, n_controls).
"""

from nafx_lab.layers.biquad import Biquad
from nafx_lab.layers.compressor import Compressor
from nafx_lab.layers.drive import Drive
from nafx_lab.layers.echo import Echo
from nafx_lab.layers.equaliser import Equaliser
from nafx_lab.layers.film import FiLM, with_controls
from nafx_lab.layers.filters import CausalConv1d, Envelope, fft_convolve
from nafx_lab.layers.modulation import AllPass, Oscillator, VariableDelay
from nafx_lab.layers.reverb import Reverb
from nafx_lab.layers.rounding import round_straight_through
from nafx_lab.layers.smoother import Smoother

__all__ = [
    "AllPass",
    "Biquad",
    "CausalConv1d",
    "Compressor",
    "Drive",
    "Echo",
    "Envelope",
    "Equaliser",
    "FiLM",
    "Oscillator",
    "Reverb",
    "Smoother",
    "VariableDelay",
    "fft_convolve",
    "round_straight_through",
    "with_controls",
]
