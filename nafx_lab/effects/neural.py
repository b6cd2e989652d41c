"""An effect that holds a torch module."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.audio.clip import Audio
from nafx_lab.effects.effect import Control, Saved
from nafx_lab.effects.modulation import controls_of
from nafx_lab.effects.networks import kind_of, rebuild_network, to_numpy
from nafx_lab.effects.rendering import CHUNK, MAX_TAIL_S, Process, until_quiet
from nafx_lab.effects.traced import TracedEffect, numbered_controls
from nafx_lab.engine.look_back import LookBack
from nafx_lab.engine.stream import fit_channels
from nafx_lab.errors import NafxError, notify
from nafx_lab.fast.twins import Twins
from nafx_lab.models.modulation import sides_of
from nafx_lab.settings import check_receptive_field, parameter_count
from nafx_lab.tracing.calling import copy_of, snapshot
from nafx_lab.tracing.checking import Check
from nafx_lab.tracing.reach import Reach, play_clip, reach_of, states_shapes, survey
from nafx_lab.tracing.trace import Trace
from nafx_lab.tracing.tracer import CannotStream

# The engine is the faster of the two, once it has taken some seconds to compile. Torch finishes a
# small job long before that. The choice never depends on what ran earlier, so renders repeat.
SMALL_JOB = 3e9  # multiplications
SHORT_CLIP_S = 20.0
FIRST_SILENCE = 8192  # frames; see ``_tail``


class NeuralEffect(TracedEffect):
    """``network_kind`` is set if the table of architectures can build the network again.

    It is then saved as settings and weights, and the tests have held its trace to its ``forward``.
    Any other module has a ``check``, and is saved as the trace that passed it.
    """

    def __init__(
        self,
        network: Any,
        *,
        sample_rate: int,
        name: str = "Network",
        controls: Sequence[Control] | None = None,
        input_gain: float = 1.0,
        output_gain: float = 1.0,
        in_channels: int | None = None,
    ) -> None:
        self.network, self.network_kind = network.eval(), kind_of(network)
        if controls is None:
            controls = default_controls(network)
        gains = {"input_gain": input_gain, "output_gain": output_gain}
        super().__init__(sample_rate=sample_rate, name=name, controls=controls, **gains)
        if self.network_kind:
            self.kind = "neural"
            self.in_channels = getattr(network, "in_channels", 1)
            self.out_channels = getattr(network, "out_channels", 1)
            check_receptive_field(network.context + 1, sample_rate)
        else:
            self.check = Check(network, controls, sample_rate, in_channels)
            self.reach = self.check.reach
            self.in_channels, self.out_channels = self.reach.in_channels, self.reach.out_channels

    def _with_network(self, network: Any, controls: Sequence[Control] | None) -> "NeuralEffect":
        """A new effect with this one's name, rate, channels and levels, and no notes."""
        effect = NeuralEffect(
            network,
            sample_rate=self.sample_rate,
            name=self.name,
            controls=controls,
            input_gain=self.input_gain,
            output_gain=self.output_gain,
            in_channels=self.in_channels,
        )
        effect.input_level_db = self.input_level_db
        return effect

    @cached_property
    def reach(self) -> Reach:
        return reach_of(self.network, len(self.controls))

    @property
    def trace(self) -> Trace:  # type: ignore[override]
        setting = torch.zeros(1, len(self.controls))
        found = survey(self.network, setting)[1] if self.network_kind else self.check.trace
        if isinstance(found, CannotStream):
            raise CannotStream(*found.args)
        return found

    @property
    def why_not_live(self) -> str:  # type: ignore[override]
        streams = self.network_kind or isinstance(self.check.trace, Trace)
        return "" if streams else str(self.check.trace)

    @cached_property
    def module(self) -> nn.Module:  # type: ignore[override]
        # TorchScript hides these methods of nn.Module, though they work on it.
        module = nn.Module.requires_grad_(copy_of(self.network))
        if (self.input_gain, self.output_gain) != (1, 1):
            nn.Module.register_forward_pre_hook(module, Gain(self.input_gain))
            nn.Module.register_forward_hook(module, Gain(self.output_gain))
        for part in module.modules():  # One of its layers may be another effect's module.
            if _gains_of(part) != (1, 1):
                nn.Module.register_state_dict_pre_hook(part, _tell_of_gains)
        return module

    @property
    def weights(self) -> dict[str, np.ndarray]:  # type: ignore[override]
        found = self.network.state_dict().items()
        return {key: to_numpy(value) for key, value in found if isinstance(value, Tensor)}

    @property
    def receptive_field(self) -> int | None:
        is_known = not self.reach.recurrent and (self.network_kind or self.check.knows_memory)
        return self.reach.past + self.reach.future + 1 if is_known else None

    @property
    def parameter_count(self) -> int:
        return parameter_count(self.network)

    def look_back(self, controls: Sequence[float] | np.ndarray | None = None) -> LookBack:
        """Like ``stream()``, but torch computes the whole receptive field again for each block."""
        if self.receptive_field != self.reach.context + 1 or self.why_not_live:
            raise NafxError(f"{self.name} is recurrent, or pads its input. Use stream().")
        knobs = [torch.from_numpy(self.control_values(controls))[None]] if self.controls else []

        @torch.no_grad()
        def network(window: np.ndarray) -> np.ndarray:
            with Twins():
                y = self.network(self._lanes(window), *knobs)
            return (y.flatten(0, 1) * self.output_gain).numpy()

        return LookBack(network, self.reach.context)

    def _lanes(self, samples: np.ndarray) -> Tensor:
        """The network's input, with a batch entry for each channel that plays on its own."""
        fed = fit_channels(samples, self.in_channels, self.out_channels)
        x = torch.tensor(fed, dtype=torch.float32) * self.input_gain
        return x.reshape(len(x) // self.in_channels, self.in_channels, -1)

    def _looks_ahead(self) -> bool:
        return self.reach.future > 0

    def _renderer(self, controls: np.ndarray, seconds: float) -> tuple[Process, int]:
        context = self.reach.context
        work = self.parameter_count * (seconds * self.sample_rate + context)
        small = work * self._renders <= SMALL_JOB and seconds <= SHORT_CLIP_S and context <= CHUNK
        if small and self.network_kind and self.receptive_field == context + 1:
            return self.look_back(controls).process, 0
        return super()._renderer(controls, seconds)

    def _render(self, audio: Audio, controls: np.ndarray, tail: bool) -> np.ndarray:
        """What no stream can play exactly goes through torch, all at once."""
        streams_exactly = self.network_kind or (not self.why_not_live and self.trace.exact_edges)
        if streams_exactly or not audio.n_frames:
            return super()._render(audio, controls, tail)
        dry = audio.resample(self.sample_rate).samples
        wet = self._whole_clip(dry, controls)
        if tail:
            wet = np.hstack([wet, self._tail(dry, controls)])
        samples = Audio(wet, self.sample_rate).resample(audio.sample_rate).samples
        extra = wet.shape[1] - dry.shape[1]
        frames = audio.n_frames + round(extra * audio.sample_rate / self.sample_rate)
        return np.pad(samples, [(0, 0), (0, max(frames - samples.shape[1], 0))])[:, :frames]

    def _whole_clip(self, dry: np.ndarray, controls: np.ndarray, silence: int = 0) -> np.ndarray:
        x, knobs = self._lanes(np.pad(dry, [(0, 0), (0, silence)])), torch.tensor(controls)[None]
        y = torch.cat([play_clip(self.network, lane[None], knobs, self.reach) for lane in x])
        if not y.isfinite().all():
            raise NafxError(f"{self.name} gives NaN or infinity for this sound. Check both.")
        return y.flatten(0, 1).numpy() * self.output_gain

    def _tail(self, dry: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """If the module's memory is not known, it gets more and more silence to ring out in."""
        frames, longest = dry.shape[1], round(MAX_TAIL_S * self.sample_rate)
        if self.receptive_field is not None:
            return self._whole_clip(dry, controls, self.reach.past)[:, frames:]
        silence = max(FIRST_SILENCE, 4 * self.reach.past)
        while True:
            wet = self._whole_clip(dry, controls, min(silence, longest))
            end = sum(part.shape[1] for part in until_quiet(iter([wet]), frames, silence))
            if end - frames <= silence // 2 or silence >= longest:
                return wet[:, frames:end]
            silence *= 4

    def to_saved(self) -> Saved:
        if not self.network_kind:
            return super().to_saved()
        config = {
            "network": self.network_kind,
            "settings": self.network.config,
            "input_gain": self.input_gain,
            "output_gain": self.output_gain,
        }
        return Saved(config, self.weights)

    @classmethod
    def from_saved(cls, saved: Saved, sample_rate: int) -> Self:
        config = saved.config
        network = rebuild_network(config["network"], config["settings"])
        network.load_state_dict({k: torch.tensor(v) for k, v in saved.arrays.items()})
        gains = {key: config[key] for key in ("input_gain", "output_gain")}
        return cls(network, sample_rate=sample_rate, **gains)


def default_controls(network: Any) -> list[Control]:
    """The controls that a network states, at whose defaults it plays as it does without any."""
    if not states_shapes(network):
        return []
    return controls_of(network) if sides_of(network) else numbered_controls(network.n_controls)


@dataclass(frozen=True)
class Gain:
    """A hook that scales the sound on its way into a module, or out of it."""

    gain: float

    def __call__(self, module: nn.Module, inputs: Any, *output: Any) -> Any:
        sound = output[0] if output else inputs
        if isinstance(sound, tuple | list):
            return (list if isinstance(sound, list) else tuple)((self.gain * sound[0], *sound[1:]))
        return self.gain * sound


def _gains_of(module: nn.Module) -> tuple[float, float]:
    """The gain that hooks apply before this module, and the gain after it."""
    before, after = (
        math.prod((hook.gain for hook in hooks.values() if isinstance(hook, Gain)), start=1.0)
        for hooks in (module._forward_pre_hooks, module._forward_hooks)
    )
    return before, after


def _tell_of_gains(module: nn.Module, *_: Any) -> None:
    """A hook on ``state_dict()``, whose keys would all match in a module that lacks the gains."""
    before, after = _gains_of(module)
    notify(
        f"This state_dict leaves out the two gains around {type(module).__name__}, so a new one "
        f"that loads it will sound wrong. Play that as {after:.7g} * module({before:.7g} * x). "
        "Or keep weights and gains together with nafx.save_effect(effect, path), which "
        "load_effect and start_from= read. train(..., normalise=False) trains with no gains."
    )


def split_gains(module: nn.Module) -> tuple[nn.Module, float, float]:
    """A copy of the module without the gains that ``effect.module`` carries, and those gains."""
    bare = snapshot(module)
    gains = _gains_of(bare)
    ours: list[Any] = [bare._forward_pre_hooks, bare._forward_hooks]
    for hooks in ours + [part._state_dict_pre_hooks for part in bare.modules()]:
        for key, hook in list(hooks.items()):
            if isinstance(hook, Gain) or hook is _tell_of_gains:
                del hooks[key]
    return bare, *gains
