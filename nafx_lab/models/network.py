"""What every network promises, and how one is built again from its settings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import torch
from torch import Tensor, nn

from nafx_lab.cores import usable_cores
from nafx_lab.errors import NafxError, check_choice
from nafx_lab.models.film import FiLM

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

MAX_PARAMETERS = 10_000_000
MAX_RECEPTIVE_FIELD_S = 30.0
MAX_LAYERS = 256

# A saved file names one of these kinds. It never names code.
KINDS = {
    "tcn": "tcn.TCN",
    "sidechain": "sidechain.SidechainNet",
    "long_conv": "long_conv.LongConvNet",
    "aimed": "aimed.AimedNet",
    "recurrent": "recurrent.RecurrentNet",
    "conv_lstm": "conv_lstm.ConvLSTM",
    "wavenet": "wavenet.WaveNet",
    "stack": "stack.Stack",
    "random": "random_net.RandomNet",
}


def limit_threads() -> None:
    """torch counts the host's cores. In a container, so many threads only wait for each other."""
    if torch.get_num_threads() > (cores := usable_cores()):
        torch.set_num_threads(cores)


limit_threads()


class Network(nn.Module):
    """A causal network from audio (batch, channels, frames) to audio.

    ``forward(x, controls)`` does not pad: it spends the first ``context`` frames on filling its
    memory, and returns that many fewer. To play a clip, put ``context`` zeros before it.
    ``controls`` is (batch or 1, n_controls), or None for zeros.
    """

    kind: ClassVar[str]
    config: dict[str, Any]  # the constructor's keywords, as JSON can hold them
    in_channels = 1
    out_channels = 1
    n_controls = 0
    context = 0
    recurrent = False

    @property
    def receptive_field(self) -> int | None:
        """How many input samples reach one output sample. None if the past never ends."""
        return None if self.recurrent else self.context + 1

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters())

    def advance(self, x: Tensor, controls: Tensor | None, state: Any) -> tuple[Tensor, Any]:
        """``forward``, going on from a recurrent ``state`` (None to start), with the next one."""
        return self(x, controls), None

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        """Write the same computation as streaming operations."""
        raise NotImplementedError

    def plane_weights(self) -> dict[str, Tensor]:
        """The weights that multiply the controls, by name. At zero they have no say."""
        films = (name for name, module in self.named_modules() if isinstance(module, FiLM))
        return {
            f"{name}.adaptor.weight": self.get_parameter(f"{name}.adaptor.weight") for name in films
        }

    def draw_plane(self, seed: int) -> None:
        """Draw anew what the controls do. The sound with all controls at zero stays."""
        films = [module for module in self.modules() if isinstance(module, FiLM)]
        if not films:
            raise NafxError("This network has no control plane to draw. Steer an effect first.")
        generator = torch.Generator().manual_seed(seed)
        for film in films:
            film.draw_plane(generator)


def network_class(kind: str) -> Any:
    check_choice("The kind of network", kind, KINDS)
    module, name = KINDS[kind].split(".")
    return getattr(import_module(f"nafx_lab.models.{module}"), name)


def build_network(kind: str, config: dict[str, Any]) -> Network:
    """Build a network from its settings, refusing one that is too large before it takes memory."""
    cls = network_class(kind)
    with torch.device("meta"):
        parameter_count = cls(**config).parameter_count
    if parameter_count > MAX_PARAMETERS:
        raise NafxError(
            f"This network has {parameter_count:,} parameters and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer layers or channels."
        )
    return cls(**config)


def check_receptive_field(frames: int | None, sample_rate: int) -> None:
    """Refuse a memory that is past the limit."""
    if frames is not None and frames > MAX_RECEPTIVE_FIELD_S * sample_rate:
        raise NafxError(
            f"This network looks back {frames // sample_rate:,} s and the limit is "
            f"{MAX_RECEPTIVE_FIELD_S:g} s. Use fewer layers, a shorter kernel or less dilation."
        )


def to_numpy(tensor: Tensor | None) -> Any:
    """A weight as the streaming program takes it."""
    return None if tensor is None else tensor.detach().cpu().numpy().copy()


def lower_conv(program: "Program", x: "Signal", conv: nn.Conv1d) -> "Signal":
    """Write an unpadded ``nn.Conv1d`` as a causal streaming convolution."""
    weight, bias = to_numpy(conv.weight), to_numpy(conv.bias)
    return program.conv(x, weight, bias, dilation=conv.dilation[0], groups=conv.groups)
