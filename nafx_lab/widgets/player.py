"""The one player."""

import uuid
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import traitlets

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio, save_audio
from nafx_lab.effects.chain.chain import Chain
from nafx_lab.effects.chain.heard import matching_db, render, without_dc
from nafx_lab.effects.chain.live import LiveChain
from nafx_lab.effects.effect import Effect, check_effect
from nafx_lab.errors import NafxError, check_choice
from nafx_lab.formats.page.browser import (
    pack_clip,
    pack_controls,
    pack_effect,
    pack_knobs,
    playable,
    playback_rate,
)
from nafx_lab.measure.levels import peak_db
from nafx_lab.web.bundle import widget_script
from nafx_lab.widgets.parts.notices import Notices
from nafx_lab.widgets.parts.part import Part, Reply, Request
from nafx_lab.widgets.parts.recording import RecordingReceiver
from nafx_lab.widgets.parts.still import clips_html, show, with_still
from nafx_lab.widgets.parts.transfer import answer_about_file, temporary_path

DRY = "Dry"
SETTINGS = ("controls", "input_gain_db", "mix", "width", "tail")  # as in web/views/player.js

_players: "weakref.WeakSet[Player]" = weakref.WeakSet()


class Player(Part):
    """Named clips, switched at the same position, with waveform and spectrogram.

    The clips are matched in loudness to the first, unless ``match_levels`` is off.

    >>> import nafx_lab as nafx
    >>> guitar = nafx.example("guitar")
    >>> player = nafx.widgets.Player({"Dry": guitar, "Quiet": guitar.gain(-20)})
    >>> player.selected = "Quiet"
    """

    _esm = widget_script("player.js")
    selected = traitlets.Unicode().tag(sync=True)
    playing = traitlets.Bool(False).tag(sync=True)
    match_levels = traitlets.Bool(True).tag(sync=True)
    pictures = traitlets.Bool(True).tag(sync=True)
    # How an effect is played; see effects/chain/heard.py.
    controls = traitlets.List(traitlets.CFloat()).tag(sync=True)
    input_gain_db = traitlets.Float(0.0).tag(sync=True)
    mix = traitlets.Float(1.0, min=0.0, max=1.0).tag(sync=True)
    width = traitlets.Float(0.0, min=0.0, max=1.0).tag(sync=True)
    tail = traitlets.Bool(False).tag(sync=True)
    rendered_for = traitlets.Dict().tag(sync=True)  # those settings, as the effect's clip has them
    live = traitlets.Bool(False).tag(sync=True)  # whether the browser is running the effect itself
    effect = traitlets.Instance(Effect, allow_none=True)
    # The last recording: what was heard, and what went in.
    take = traitlets.Instance(Audio, allow_none=True)
    dry_take = traitlets.Instance(Audio, allow_none=True)

    _key = traitlets.Unicode().tag(sync=True)
    _clips = traitlets.List(traitlets.Dict()).tag(sync=True)
    _rendered = traitlets.Dict().tag(sync=True)  # apart, so that a knob does not resend the rest
    _effect = traitlets.Dict().tag(sync=True)
    _gains_db = traitlets.List(traitlets.CFloat()).tag(sync=True)  # a chain's; see LiveChain
    _knobs = traitlets.List(traitlets.Dict()).tag(sync=True)
    _takes = traitlets.List(traitlets.Unicode()).tag(sync=True)  # the name of every recording
    _touches = traitlets.Int(0).tag(sync=True)  # a change starts the effect playing
    _notices = traitlets.List(traitlets.Dict()).tag(sync=True)

    def __init__(
        self,
        clips: Mapping[str, AudioLike] | AudioLike | None = None,
        *,
        selected: str | None = None,
        match_levels: bool = True,
        pictures: bool = True,
    ) -> None:
        super().__init__(match_levels=match_levels, pictures=pictures, _key=uuid.uuid4().hex)
        self.live_chain: LiveChain | None = None
        self._audio: dict[str, Audio] = {}
        self._packed: dict[str, tuple[Audio, dict[str, Any]]] = {}
        self._take_files: list[Path] = []
        self._reporter = Notices()
        self._recordings = RecordingReceiver(self._keep_take)
        traitlets.dlink((self._reporter, "items"), (self, "_notices"))
        self.observe(self._silence_others, "playing")
        _players.add(self)
        if clips is not None:
            self.show(clips, selected)

    @property
    def clips(self) -> dict[str, Audio]:
        """The clips by name, at their true levels."""
        self._render_if_stale()
        return dict(self._audio)

    def output(self) -> Audio:
        """The effect's clip at the present settings."""
        return self.clips[self._effect["name"]]

    @property
    def settings(self) -> dict[str, Any]:
        """How the effect is played: the keywords of ``render``."""
        return {name: getattr(self, name) for name in SETTINGS}

    def steady_effect(self) -> Effect:
        """The effect. A chain has the gains that the source gets at the present controls."""
        assert self.effect is not None
        return self.live_chain.measured(self.controls) if self.live_chain else self.effect

    def gains_db(self) -> tuple[float, float]:
        """The gain that matches the effect's clip, and the trim on all clips. See playlist.js."""
        name, clips = self._effect["name"], {key: playable(x) for key, x in self.clips.items()}
        if not np.isfinite(clips[name].samples).all():
            raise NafxError("The effect overflows, so there is no sound to keep. Lower its gain.")
        gains_db = {key: matching_db(x, clips[DRY]) * self.match_levels for key, x in clips.items()}
        gains_db[name] *= self.mix == 1  # A mix is made of matched sounds already.
        peaks_db = [peak_db(without_dc(clip)) + gains_db[key] for key, clip in clips.items()]
        return gains_db[name], -max(0.0, *peaks_db)

    def heard(self, whole: bool = False, tail: bool = False) -> Audio:
        """The effect's clip as it reaches the speakers. ``whole`` goes past the first minute."""
        wet, source, gain_db = self.output(), self._audio[DRY], sum(self.gains_db())
        if tail or (whole and playable(source) is not source):
            wet = render(
                self.steady_effect(), source, **{**self.settings, "tail": tail or self.tail}
            )
        wet = without_dc(wet)
        return wet.gain(min(gain_db, -0.01 - peak_db(wet)))

    def show(
        self,
        clips: Mapping[str, AudioLike] | AudioLike,
        selected: str | None = None,
        play: bool = False,
    ) -> None:
        """Replace the clips. The position stays, and so does the selection if it can."""
        audio = _named(clips)
        if selected is not None:
            check_choice("selected", selected, audio)
        rate = playback_rate(max((clip.sample_rate for clip in audio.values()), default=48_000))
        with self.hold_sync():
            self.effect, self.live_chain, self._audio = None, None, audio
            self._effect, self._rendered, self._knobs = {}, {}, []
            self._send_clips(audio, rate)
            self._select(selected, next(iter(audio), ""), play)

    def play_effect(
        self,
        effect: Effect,
        source: AudioLike,
        controls: Sequence[float] | None = None,
        *,
        clips: Mapping[str, AudioLike] | None = None,
        name: str = "Effect",
        knobs: bool = True,
        play: bool = False,
    ) -> None:
        """Offer ``source`` as "Dry", the effect on it as ``name``, and any further ``clips``.

        The browser runs the effect itself where it can. A clip called ``name`` is taken to be
        the effect's output, which saves rendering it.
        """
        values = pack_controls(check_effect(effect).control_values(controls))
        extra = _named(clips or {})
        dry, wet = as_audio(source), extra.pop(name, None)
        rate = playback_rate(effect.sample_rate)
        if self.live and self._clips:  # a new rate would mean a gap, so the program resamples
            rate = self._clips[0]["sample_rate"]
        chain = LiveChain(effect, dry, values) if isinstance(effect, Chain) else None
        program = pack_effect(name, chain or effect, rate)
        self._reporter.clear()  # What it said was about the last effect.
        with self.hold_sync():
            first = self._effect.get("name") != name
            # A live browser needs only the program at once, and asks for the clip afterwards.
            later = self.live and not first and wet is None and self._audio.get(DRY) is dry
            self.effect, self.live_chain = effect, chain
            self._audio = {DRY: dry, name: dry, **extra}
            self.controls = values
            self._gains_db = chain.measured(values).gains_db() if chain else []
            self._effect = program
            self._knobs = pack_knobs(effect) if knobs else []
            self._send_clips({DRY: dry, **extra}, rate)
            if later:
                self.rendered_for = {}
            else:
                self._render(wet)
            self._select(name if first else None, name, play)

    def answer(self, request: Request, buffers: list[memoryview]) -> Reply | None:
        with self._reporter:
            if "take" in request:
                return answer_about_file(self._take_files[request["take"]], request)
            if request["request"] != "render":
                return self._recordings.answer(request, buffers)
            self._render_if_stale()
        return {} if request["request"] == "render" else None

    def still(self) -> str:
        return clips_html(self.clips, self.match_levels)

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return with_still(super()._repr_mimebundle_(**options), self)

    def _ipython_display_(self) -> None:
        show(self, getattr(super(), "_ipython_display_", None))

    def _keep_take(self, recording: Audio) -> None:
        dry, left, right = recording.samples
        heard = left if np.array_equal(left, right) else recording.samples[1:]
        self.dry_take = Audio(dry, recording.sample_rate, name="dry take")
        self.take = Audio(heard, recording.sample_rate, name="take")
        title = f"take {len(self._takes) // 2 + 1}"
        for audio, name in ((self.take, title), (self.dry_take, f"{title}, dry")):
            path = temporary_path(f"{self.effect.name if self.effect else 'Live'}, {name}.wav")
            save_audio(audio, path)
            self._take_files.append(path)
            self._takes = [*self._takes, name.capitalize()]

    def _select(self, name: str | None, otherwise: str, play: bool) -> None:
        self.selected = name or (self.selected if self.selected in self._audio else otherwise)
        if play or not self._audio:
            self.playing = bool(self._audio)

    def _send_clips(self, clips: dict[str, Audio], sample_rate: int) -> None:
        packed = {}
        for name, audio in clips.items():
            old_audio, old = self._packed.get(name, (None, {}))
            fresh = old_audio is audio and old["sample_rate"] == sample_rate
            packed[name] = (audio, old if fresh else pack_clip(name, audio, sample_rate))
        self._packed = packed
        self._clips = [clip for _, clip in packed.values()]

    def _render_if_stale(self) -> None:
        if self.rendered_for != self.settings:
            self._render()

    def _render(self, wet: Audio | None = None) -> None:
        if self.effect is None:
            return
        name, settings, dry = self._effect["name"], self.settings, playable(self._audio[DRY])
        try:
            effect = self.steady_effect()
            if isinstance(effect, Chain):
                self._gains_db = effect.gains_db()
            wet = render(effect, dry, **settings) if wet is None else wet
        finally:  # after a refusal the old sound must not pass for the new one
            self._audio[name] = dry.with_samples(0 * dry.samples) if wet is None else wet
            clip = pack_clip(name, self._audio[name], self._clips[0]["sample_rate"])
            self._rendered = {**clip, "mixed": settings["mix"] < 1}
            self.rendered_for = settings

    def _silence_others(self, change: Any) -> None:
        # The browser does this too, but on Colab each cell's output is a page of its own.
        for player in list(_players) if change.new else ():
            if player is not self:
                player.playing = False

    @traitlets.validate("controls")
    def _check_controls(self, proposal: Any) -> list[float]:
        # A turn of the last effect's knob may have been on its way.
        fits = self.effect is None or len(proposal.value) == len(self.effect.controls)
        return proposal.value if fits else self.controls

    @traitlets.validate("selected")
    def _check_selected(self, proposal: Any) -> str:
        # A click may have been on its way while the clips changed.
        return proposal.value if proposal.value in self._audio else next(iter(self._audio), "")


def _named(clips: Mapping[str, AudioLike] | AudioLike) -> dict[str, Audio]:
    if isinstance(clips, Mapping):
        return {str(name): as_audio(clip) for name, clip in clips.items()}
    if isinstance(clips, list | tuple):
        raise NafxError('Give each clip a name, as in Player({"Dry": dry, "Wet": wet}).')
    audio = as_audio(clips)
    return {audio.name or "Audio": audio}
