"""Effects built the ordinary way, from filters, waveshapers and delay lines.

They make the wet example recordings. Each ``lower`` method is the whole signal path, except
that the compressor's is in ``layers/``.
"""

from nafx_lab.effects.classic.amplifier import Amplifier
from nafx_lab.effects.classic.compressor import Compressor
from nafx_lab.effects.classic.delay import Delay
from nafx_lab.effects.classic.modulation import Chorus, Flanger, Phaser, Tremolo
from nafx_lab.effects.classic.pedals import Distortion, Fuzz, Overdrive
from nafx_lab.effects.classic.reverb import Reverb

__all__ = [
    "Amplifier",
    "Chorus",
    "Compressor",
    "Delay",
    "Distortion",
    "Flanger",
    "Fuzz",
    "Overdrive",
    "Phaser",
    "Reverb",
    "Tremolo",
]
