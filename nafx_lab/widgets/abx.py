"""A blind listening test. The answers stay in Python until the last trial is over."""

import copy
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import as_source
from nafx_lab.audio.io import AudioLike
from nafx_lab.audio.pairing.alignment import align
from nafx_lab.classroom.abx import AbxTest, Score
from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError, NafxWarning, notify
from nafx_lab.files import PathLike, check_destination, write_atomically
from nafx_lab.formats.page.browser import pack_clip, playback_rate
from nafx_lab.measure import loudness
from nafx_lab.widgets.parts.download import Download
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.layout import Text, column, row, set_visible, text_field
from nafx_lab.widgets.player import Player

MAX_CLIP_S = 20.0
LOUDNESS_LUFS = -23.0
KEYS = "Keys: A, B and X to listen, ← for “X is A”, → for “X is B”."
Sound = AudioLike | Effect


class BlindPlayer(Player):
    """A player whose clips cannot be told apart by what is sent about them, or byte by byte."""

    def still(self) -> str:
        return ""  # An export would give X away.

    def _send_clips(self, clips: dict[str, Audio], sample_rate: int) -> None:
        # Packed as one, they share a scale and an offset. Each gets its own last bit of noise.
        joined = np.concatenate([clip.samples for clip in clips.values()], axis=1)
        last_bit = np.abs(joined).max() / 32_767
        joined = joined + np.random.default_rng().triangular(-last_bit, 0, last_bit, joined.shape)
        packed = pack_clip("", Audio(joined, sample_rate), sample_rate)
        parts = np.frombuffer(packed["data"], "<i2").reshape(len(joined), len(clips), -1)
        self._clips = [
            {**packed, "name": name, "data": parts[:, n].tobytes()} for n, name in enumerate(clips)
        ]


@dataclass(frozen=True)
class Sitting:
    test: AbxTest
    listener: str = ""


class ListeningTest(Editor[Sitting]):
    """An ABX test: in each trial X is either A or B, and you say which.

    ``sounds`` names two recordings or effects. Effects are played on ``source``, by default the
    example guitar. After the last trial ``score`` has ``correct``, ``trials`` and ``probability``,
    and the results can be saved for ``nafx.pool_listening_tests``. A ``seed`` repeats the draws,
    so leave it out when the test is meant.

    >>> import nafx_lab as nafx
    >>> pedals = {"Overdrive": nafx.classic.Overdrive(), "Fuzz": nafx.classic.Fuzz()}
    >>> test = nafx.widgets.ListeningTest(pedals, source="bass", trials=10)
    >>> test.score is None
    True
    """

    def __init__(
        self,
        sounds: Mapping[str, Sound] | Sequence[Sound],
        source: AudioLike | None = None,
        *,
        trials: int = 10,
        seed: int | None = None,
    ) -> None:
        super().__init__("Blind listening test")
        named = two_sounds(sounds)
        test = AbxTest(list(named), trials, seed)
        with warnings.catch_warnings(record=True) as noticed:
            warnings.simplefilter("always", NafxWarning)
            self._clips = on_equal_terms(named, source)
        self._player = BlindPlayer(match_levels=False, pictures=False)
        self._status, self._result = Text(), Text()
        self._choices = [
            self.button(f"X is {choice}", lambda choice=choice: self._answer(choice), key=key)  # type: ignore[misc]
            for choice, key in (("A", "ArrowLeft"), ("B", "ArrowRight"))
        ]
        self._listener = text_field("Your name", "optional", 260)
        self.bind(self._listener, "listener")
        self._download = Download("Save results", self._filename, self.save, notices=self.notices)
        again = self.button("Take it again", self._restart)
        self._during = row(*self._choices, Text(KEYS, muted=True).add_class("nafx-key-hint"))
        self._after = column(self._result, row(self._listener, self._download, again))
        self._player.observe(self._allow_answer, ["selected", "playing"])
        about = (
            "X is either A or B, drawn anew for each trial, and all three are equally loud. "
            "Switch between them as often as you like. You can answer once X has played."
        )
        self.lay_out(Text(about, muted=True), self._status, self._player, self._during, self._after)
        self.add_class("nafx-takes-keys")
        self.begin(Sitting(test))
        for notice in noticed:
            self.notices.add(str(notice.message))

    @property
    def _test(self) -> AbxTest:
        return self.state.test

    @property
    def score(self) -> Score | None:
        """None until the test is over."""
        return self._test.score(self.state.listener) if self._test.done else None

    def save(self, path: PathLike) -> None:
        """Write the finished test as CSV, one row a trial."""
        if not self._test.done:
            raise NafxError("The test is not over. Answer all its trials, and then save it.")
        with write_atomically(check_destination(path, ".csv", ".txt", ".tsv")) as temporary:
            temporary.write_bytes(self._test.to_csv(self.state.listener))

    def _filename(self) -> str:
        return f"listening-{self._test.identifier}.csv"

    def _allow_answer(self, _change: object) -> None:
        # Only once X has been heard, which also keeps a double click from answering twice.
        if self._player.playing and self._player.selected == "X":
            for button in self._choices:
                button.disabled = False

    def _answer(self, choice: str) -> None:
        if not self._choices[0].disabled:
            test = copy.deepcopy(self._test)
            test.answer(choice)
            self.amend(test=test)  # No step of Undo: once the marks are seen, the answers stand.

    def _restart(self) -> None:
        self.edit(test=AbxTest(list(self._clips), self._test.trials))
        self.notices.add("Undo brings the finished test back, if you have not saved it.")

    def show_state(self, state: Sitting, changed: set[str]) -> None:
        if "test" not in changed:
            return
        test = state.test
        for button in self._choices:
            button.disabled = True
        clips = {"A": self._clips[test.a], "B": self._clips[test.b]}
        if test.done:
            self._player.playing = False
            self._status.text = f"Finished. A was {test.a}, and B was {test.b}."
            pairs = zip(test.draws, test.answers, strict=True)
            marks = " ".join("✓" if x == answer else "✗" for x, answer in pairs)
            self._result.text = f"{marks}\n{test.score()}"
        else:
            clips["X"] = clips[test.draws[len(test.answers)]]
            self._status.text = f"Trial {len(test.answers) + 1} of {test.trials}"
            self._result.text = ""
        # Back to A: going straight from one X to the next would show whether they are the same.
        self._player.show(clips, selected="A")
        set_visible(self._during, not test.done)
        set_visible(self._after, test.done)


def two_sounds(sounds: Any) -> dict[str, Sound]:
    if isinstance(sounds, list | tuple) and len(sounds) == 2:
        names = [
            Path(s).name if isinstance(s, str | os.PathLike) else getattr(s, "name", "")
            for s in sounds
        ]
        if names[0] == names[1] or not all(names):
            names = [f"{name or 'Sound'} {n + 1}" for n, name in enumerate(names)]
        sounds = dict(zip(names, sounds, strict=True))
    if isinstance(sounds, Mapping):
        sounds = {" ".join(str(name).split()): sound for name, sound in sounds.items()}
    if not isinstance(sounds, dict) or len(sounds) != 2 or not all(sounds):
        raise NafxError(
            'Give two named sounds, as in ListeningTest({"Pedal": wet, "Model": effect}).'
        )
    return sounds


def on_equal_terms(sounds: dict[str, Sound], source: AudioLike | None) -> dict[str, Audio]:
    """Take away every cue but the sound itself: rate, latency, length, channels and loudness."""
    clips = []
    for name, sound in sounds.items():
        is_effect = isinstance(sound, Effect)
        audio = as_source(("guitar" if source is None else source) if is_effect else sound)  # type: ignore[arg-type]
        if audio.duration_s > MAX_CLIP_S:
            notify(f"The test uses the first {MAX_CLIP_S:g} s of {name}. Crop it to choose a part.")
        audio = audio.with_samples(audio.crop(0, MAX_CLIP_S).samples[:2])
        audio = sound(audio) if isinstance(sound, Effect) else audio
        if not np.isfinite(audio.samples).all() or not np.ptp(audio.samples, axis=1).any():
            raise NafxError(f"{name} is silent or not finite, so there is nothing to compare.")
        clips.append(audio.with_samples(audio.samples - audio.samples.mean(axis=1, keepdims=True)))
    rate = playback_rate(max(clip.sample_rate for clip in clips))
    first, second = (clip.resample(rate) for clip in clips)
    with warnings.catch_warnings(action="ignore", category=NafxWarning):  # They may be unrelated.
        delay = align(first, second).delay_samples
    if abs(delay) > rate / 2000:  # Under half a millisecond is a filter's phase, not a latency.
        notify(f"One sound was {1000 * abs(delay) / rate:.1f} ms late, and has been lined up.")
    else:
        delay = 0
    parts = [first.samples[:, max(-delay, 0) :], second.samples[:, max(delay, 0) :]]
    shape = (max(map(len, parts)), min(part.shape[1] for part in parts))
    shared = [Audio(np.broadcast_to(part[:, : shape[1]], shape), rate) for part in parts]
    return {
        name: clip.gain(LOUDNESS_LUFS - loudness(clip))
        for name, clip in zip(sounds, shared, strict=True)
    }
