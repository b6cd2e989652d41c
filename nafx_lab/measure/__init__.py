"""Numbers that describe a sound: errors, loudness, decay, brightness and dynamics."""

from nafx_lab.measure.decay import decay_time
from nafx_lab.measure.distances import esr, mrstft
from nafx_lab.measure.levels import crest_factor, dynamics, loudness
from nafx_lab.measure.spectra import brightness

__all__ = ["brightness", "crest_factor", "decay_time", "dynamics", "esr", "loudness", "mrstft"]
