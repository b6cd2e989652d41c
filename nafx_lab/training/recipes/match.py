"""Steering from one recording: with no dry signal, match statistics instead of a waveform."""

import copy
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import SOURCES, example
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.audio.pairing.alignment import rate_notice
from nafx_lab.audio.pairing.channels import channel_name, channels_to_use, label
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.errors import NafxError, notify
from nafx_lab.fast.tuned import tuned
from nafx_lab.measure.levels import active_level_db
from nafx_lab.settings import check_receptive_field
from nafx_lab.tracing.calling import play
from nafx_lab.tracing.reach import reach_of
from nafx_lab.training.recipe import Optimiser, Recipe
from nafx_lab.training.recipes import starts, statistics
from nafx_lab.training.takes import Track, is_active
from nafx_lab.training.task import Task
from nafx_lab.training.verdict import Verdict

LEVEL = 0.1  # the RMS at which the network sees the source and the recording
PIECE_S = 0.3
SOURCE_PIECES, RECORDING_PIECES, FRESH_PIECES = 36, 200, 3


def one_channel(audio: AudioLike, role: str, channel: int | None, rate: int | None) -> Audio:
    """The channel that trains, at ``rate``. Silence and NaN are refused."""
    audio = as_audio(audio)
    (index,) = channels_to_use({role: audio}, channel)
    if audio.n_channels > 1 and channel is None:
        notify(f"Training uses {channel_name(audio, index)} of {label(audio, role)}.")
    if rate and rate != audio.sample_rate:
        notify(rate_notice(audio, role, rate))
    return audio.channel(index).resample(rate or audio.sample_rate)


def pieces(audio: Audio, count: int, context: int = 0) -> Tensor:
    """Up to ``count`` evenly spread pieces with sound in them, at the standard level."""
    track, frames = Track(audio), max(round(PIECE_S * audio.sample_rate), 4096)
    track.offset = float(track.means.mean())
    firsts = np.arange(0, max(audio.n_frames - frames, 0) + 1, frames)
    firsts = firsts[is_active(np.array([track.cut(s, s + frames).var() for s in firsts.tolist()]))]
    if not len(firsts):
        raise NafxError(f"{audio.name or 'A recording'} has next to no sound. Use a longer one.")
    firsts = firsts[np.linspace(0, len(firsts) - 1, min(count, len(firsts))).round().astype(int)]
    cut = np.stack([track.cut(start - context, start + frames) for start in firsts])
    return torch.from_numpy(cut) * (LEVEL / 10 ** (active_level_db(audio) / 20))


def source_and_recording(
    source: AudioLike | None, wet: AudioLike, channel: int | None, rate: int | None
) -> tuple[Audio, Audio]:
    """With no ``source``, it is the dry example that already sounds most like the recording."""
    recording = one_channel(wet, "wet", channel, rate)
    rate = recording.sample_rate
    if source is not None:
        return one_channel(source, "source", channel, rate), recording
    wanted = statistics.summarise(statistics.describe(pieces(recording, RECORDING_PIECES), rate))

    def distance(audio: Audio) -> float:
        found = statistics.summarise(statistics.describe(pieces(audio, SOURCE_PIECES), rate))
        return float(sum(statistics.distances(found, wanted).values()))

    return min((example(name).resample(rate) for name in SOURCES), key=distance), recording


class MatchingTask(Task):
    """Each step plays a few pieces of the source anew; the others count as last heard."""

    optimiser: Optimiser

    def __init__(
        self,
        network: Any,
        source: Audio,
        recording: Audio,
        recipe: Recipe,
        seed: int,
        device: torch.device,
        start: Any = None,
    ) -> None:
        self.optimiser = recipe.optimiser
        self.controls = start and start.controls
        defaults = [control.default for control in self.controls or ()]
        self.knobs = torch.tensor([defaults], device=device) if any(defaults) else None
        past = reach_of(network, network.n_controls).past
        check_receptive_field(past + 1, source.sample_rate)
        self.network = network.to(device)
        self.forward = tuned(self.network)
        self.name = f"Like {recording.name or 'the recording'}"
        self.rate_hz, self.random = source.sample_rate, np.random.default_rng(seed)
        self.source_db = active_level_db(source)
        self.source = pieces(source, SOURCE_PIECES, past)[:, None].to(device)
        self.wanted = self._summary(pieces(recording, RECORDING_PIECES).to(device))
        dry = self.source[:, 0, past:]
        self.frames = dry.shape[-1]
        self.notes = statistics.notes(dry)
        found = self._summary(dry)
        # The narrow peaks of a spectrum are its notes, so only the broad difference is copied.
        self.wanted["tone"] = found["tone"] + statistics.broad(self.wanted["tone"] - found["tone"])
        self.dry_distances = statistics.distances(found, self.wanted)
        to_level = LEVEL / 10 ** (self.source_db / 20)
        from_level = 10 ** (active_level_db(recording) / 20) / LEVEL
        self.input_gain = start.input_gain if start else to_level
        self.output_gain = start.output_gain if start else from_level
        self.scales = self.input_gain / to_level, self.output_gain / from_level
        self.distances: dict[float, dict[str, Tensor]] = {}
        self.heard: dict[str, Tensor] = {}
        self.queue: list[int] = []
        if not start:
            recipe.start(self)

    @torch.no_grad()
    def choose_start(self, tcn: Any, *others: Callable[[], None]) -> None:
        """Try a few clippers and other starts, as gradients alone find the strong ones slowly."""
        network, drives = self.network, (1.5, 3, 6, 12, 30) if len(tcn.blocks) >= 3 else ()
        clippers = [partial(starts.start_as_clipper, tcn, drive) for drive in drives]
        wire = copy.deepcopy(network.state_dict())

        def distance(start: Callable[[], None]) -> float:
            network.load_state_dict(wire)
            start()
            sound = self._play(slice(None, None, 1 + len(self.source) // 10))
            found = statistics.distances(self._summary(LEVEL * sound / sound.std()), self.wanted)
            return float(sum(found.values()) - found["tone"])  # a filter is quickly learned

        tries: list[Callable[[], None]] = [lambda: None, *clippers, *others]
        best = min(tries, key=distance)
        network.load_state_dict(wire)
        best()

    def weights(self) -> list[Any]:
        """A side chain has further to go than the filters, so it takes larger steps."""
        filters = list(getattr(self.network, "colour", self.network).parameters())
        others = [weight for weight in super().weights() if all(weight is not w for w in filters)]
        return [{"params": filters}, {"params": others, "lr": 3 * self.optimiser.learning_rate}]

    def _summary(self, sound: Tensor) -> dict[str, Tensor]:
        return statistics.summarise(statistics.describe(sound, self.rate_hz))

    def _play(self, chosen: Any) -> Tensor:
        output = play(self.forward, self.scales[0] * self.source[chosen], self.knobs)
        return self.scales[1] * output[:, 0, -self.frames :]

    def loss(self, progress: float) -> Tensor:
        if len(self.queue) < FRESH_PIECES:
            self.queue = self.random.permutation(len(self.source)).tolist()
        chosen, self.queue = self.queue[:FRESH_PIECES], self.queue[FRESH_PIECES:]
        output = self._play(chosen)
        heard = {name: values.clone() for name, values in self.heard.items()}
        for name, values in statistics.describe(output, self.rate_hz).items():
            heard[name][chosen] = values
        self.heard = {name: values.detach() for name, values in heard.items()}
        distances = statistics.distances(statistics.summarise(heard), self.wanted)
        distance = sum(distances.values()) + distances["tone"]  # tone is heard most
        share = len(chosen) / len(self.source)
        drift = 1 - (statistics.notes(output) * self.notes[chosen]).sum(-1).mean()
        guard = 5 * drift + 100 * output.mean().square()  # keep the notes, and no DC
        return distance + share * guard

    def restart(self) -> None:
        with torch.no_grad():
            self.held_out_loss()

    def held_out_loss(self) -> float:
        """There is no answer to hold out, so this is the distance over all of the source."""
        output = torch.cat([self._play(slice(n, n + 4)) for n in range(0, len(self.source), 4)])
        self.heard = statistics.describe(output, self.rate_hz)
        distances = statistics.distances(statistics.summarise(self.heard), self.wanted)
        loss = float(sum(distances.values()))
        self.distances[loss] = distances
        return loss

    def to_effect(self, network: Any) -> Effect:
        effect = NeuralEffect(
            network,
            sample_rate=self.rate_hz,
            name=self.name,
            controls=self.controls,
            input_gain=self.input_gain,
            output_gain=self.output_gain,
        )
        effect.input_level_db = self.source_db
        return effect

    def judge(self, effect: Effect, loss: float) -> Verdict:
        before, after = self.dry_distances, self.distances.get(loss, self.dry_distances)
        dry_loss = float(sum(before.values()))
        ok = loss < 0.9 * dry_loss
        figures = ", ".join(f"{n} {before[n]:.1f} to {after[n]:.1f} dB" for n in before)
        opening = (
            "The source now sounds more like the recording."
            if ok
            else "This run failed: the result is no nearer to the recording than the source was."
        )
        text = (
            f"{opening} Distances on the source that it trained on: {figures}. Tone, density and "
            "grit carry over; notes, rhythm, echoes and effects that move with time do not."
        )
        advice = "Train for longer, or choose a source on the same instrument."
        return Verdict(ok, text, dry_loss, "" if ok else advice)


def _start_tcn(task: MatchingTask) -> None:
    starts.start_as_wire(task.network)
    task.choose_start(task.network)


def _start_sidechain(task: MatchingTask) -> None:
    starts.start_sidechain(network := task.network)
    settings = product((1, 4), (0.4, 0.8))
    compressors = (partial(starts.start_as_compressor, network, *each) for each in settings)
    task.choose_start(network.colour, *compressors)


TCN = Recipe(optimiser=Optimiser(6e-3), start=_start_tcn)
SIDECHAIN = Recipe(optimiser=Optimiser(6e-3), start=_start_sidechain)
