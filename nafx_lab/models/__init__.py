"""The four papers' networks and ours, as plain torch modules with keyword settings.

Each takes sound as (batch, channels, frames), and returns ``context`` frames fewer than it gets.
All but ``QuantisedNet`` also take controls as (batch, n_controls). Without them, a ``Modulation``
plays as it has learned, and the others play as at zero.

A network states what it offers. ``states_shapes`` promises ``context`` and ``n_controls``, and
``in_channels`` and ``out_channels`` where these are not 1. ``offers_film`` says that its controls
work through FiLM layers. The table of them all is in ``nafx_lab/architectures.py``.
"""

from nafx_lab.models.long_conv import LongConvNet
from nafx_lab.models.modulation import Modulation
from nafx_lab.models.quantised import QuantisedNet
from nafx_lab.models.random_net import RandomNet
from nafx_lab.models.recurrent import ConvLSTM, RecurrentNet
from nafx_lab.models.sidechain import SidechainNet
from nafx_lab.models.tcn import TCN
from nafx_lab.models.wavenet import WaveNet

__all__ = [
    "TCN",
    "ConvLSTM",
    "LongConvNet",
    "Modulation",
    "QuantisedNet",
    "RandomNet",
    "RecurrentNet",
    "SidechainNet",
    "WaveNet",
]
