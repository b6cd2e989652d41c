"""The capture widget: copy a pedal from recordings of it, or through the sound card."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import ipywidgets

from nafx_lab import plots
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, save_audio
from nafx_lab.audio.signals import capture_signal
from nafx_lab.effects.effect import Effect
from nafx_lab.widgets.parts.download import Download
from nafx_lab.widgets.parts.figure_view import FigureView
from nafx_lab.widgets.parts.layout import Text, column, menu, row, set_options, set_visible
from nafx_lab.widgets.parts.recording import LoopBack
from nafx_lab.widgets.parts.tabs import Tabs
from nafx_lab.widgets.parts.training import LISTEN_S, Result, Training, Work

SIGNAL_RATE = 48_000
FILES = "Use recordings"
RECORDED = "recording"  # the name of a wet that came through the sound card
TARGETS = {
    "Neural Amp Modeler": "nam",
    "Proteus": "proteus",
    "AIDA-X": "aida-x",
    "LSTM GEAR": "lstm-gear",
    "Any DAW, as a VST3 plugin": "vst3",
    "A web page": "html",
}
ONE_RATE = "Proteus and LSTM GEAR play only at 44100 Hz. For those, set “Rate” to that first."
WIRING = """\
1. Turn your speakers off. Wire an output of your audio interface to the pedal, and the pedal to \
an input. Switch the interface's direct monitoring off.
2. Set the level so that the pedal is driven as your guitar drives it and the input never clips. \
Then leave all knobs alone."""
IN_A_DAW = """\
Or in a DAW: play the capture signal through the pedal, record the return, and upload that as \
the wet. Ordinary playing works too: a minute of it, recorded before and after the pedal."""


class Capture(Training):
    """Check a pair's alignment, capture the pedal, see where the model errs, and export it.

    ``dry`` and ``wet`` are Audio, paths or names of examples; further keywords are those of
    ``nafx.capture``, or with ``module=`` those of ``nafx.train``. ``.effect`` is the best effect
    so far, or None before any training.

    >>> import nafx_lab as nafx
    >>> nafx.widgets.Capture("guitar", "guitar_fuzz", seconds=60).effect is None
    True
    """

    job, first_example = "capture", "Overdrive on guitar"

    def __init__(
        self,
        dry: AudioLike | None = None,
        wet: AudioLike | None = None,
        *,
        seconds: float = 120,
        **options: Any,
    ) -> None:
        super().__init__("Capture a pedal", (dry, wet), seconds, options)
        self._figure, self._title_of_figure = FigureView(size=(9, 3.6)), Text()
        self._target, self._not_offered = menu("For", list(TARGETS)), Text(muted=True)
        self._export = self.keeper.button("Export", lambda: TARGETS[self._target.value])
        self._less_aliasing = self.button("Reduce aliasing", self._reduce_aliasing)
        self._back = self.button("Back to the capture", self._back_to_capture)
        exporting = row(self._target, self._export, self._less_aliasing, self._back)
        self._checks = [self._title_of_figure, self._figure, exporting, self._not_offered]
        self._rate_hint = Text(muted=True)
        self._length = menu("Signal", [(f"{time} s", time) for time in (10, 30, 60)], 60)
        notices = self.picker.notices
        self.loop_back = LoopBack(
            self._signal,
            lambda signal, recording: self._use(dry=signal, wet=recording),
            sample_rate=SIGNAL_RATE,
            notices=notices,
        )
        as_dry = self.button("Use it as the dry", lambda: self._use(dry=self._signal()))
        download = Download(
            "Download the capture signal", "capture_signal.wav", self._write_signal, notices=notices
        )
        own_pedal = column(
            Text(WIRING),
            row(self._length),
            Text("3. Open the input, and press Play and record."),
            row(self.loop_back),
            Text(IN_A_DAW),
            row(download, as_dry),
        )
        self._ways = Tabs({FILES: self.picker, "Record a pedal of your own": own_pedal})
        self._locked += [self.loop_back, as_dry]
        self._recording = row(
            Download(
                "Download the recording", "pedal recording.wav", self._write_wet, notices=notices
            )
        )
        ways = column(self._ways, self._ways.pages)
        self.arrange(ways, "Check and export", self._rate_hint, self._recording)

    def _use(self, **takes: Audio) -> None:
        self._ways.selected = FILES  # where the pair's checks appear
        self.picker.use(**takes)

    def show_state(self, state: Work, changed: set[str]) -> None:
        super().show_state(state, changed)
        self._rate_hint.text = ONE_RATE * bool(state.pair and state.pair.dry.sample_rate != 44_100)
        set_visible(self._recording, state.wet and state.wet.name == RECORDED)

    def result(self, result: Result, effect: Effect) -> list[ipywidgets.Widget]:
        from nafx_lab.effects.neural import NeuralEffect  # only now, as they load torch
        from nafx_lab.models.modulation import sides_of

        refusals = {label: _why_not_held(effect, target) for label, target in TARGETS.items()}
        offered, chosen = [label for label in TARGETS if not refusals[label]], self._target.value
        set_options(self._target, offered, chosen if chosen in offered else offered[0])
        self._not_offered.text = "\n".join(
            f"Not for {label}: {why}." for label, why in refusals.items() if why
        )
        moves = sides_of(getattr(effect, "network", None))
        set_visible(
            self._less_aliasing, isinstance(effect, NeuralEffect) and not (moves or result.capture)
        )
        set_visible(self._back, result.capture)
        pair = self.state.pair
        takes = result.held_out or (pair and (pair.dry, pair.wet))
        self._title_of_figure.text = (
            "How it moves" if moves else "Where the model differs from the pedal" * bool(takes)
        )
        if moves:
            alt = "The learned LFO, and the frequency response over one cycle"
            self._figure.draw(lambda ax: plots.modulation(effect, ax=ax), alt=alt)
        elif takes:
            dry, target = (take.crop(0, LISTEN_S) for take in takes)
            self._figure.draw(
                partial(_plot_errors, effect(dry).channel(0), target.channel(0)),
                ncols=2,
                alt="The model's waveform over the pedal's; the spectrogram of their difference",
            )
        else:
            self._figure.clear()
        return self._checks

    def _reduce_aliasing(self) -> None:
        result = self.state.result
        if result and result.effect and not (self.ticker.running or result.capture):
            result = replace(result, capture=result)
            self.train(result, self.begin_again(result))

    def _back_to_capture(self) -> None:
        if self.state.result and self.state.result.capture:
            self.edit(result=self.state.result.capture)

    def begin_again(self, result: Result) -> Any:
        from nafx_lab.training.jobs import begin

        if result.capture is None:
            return super().begin_again(result)
        budget = {key: min(n, 60) if key == "seconds" else n for key, n in self.budget().items()}
        return begin("anti_alias", result.effect, **budget)

    def _write_wet(self, path: Path) -> None:
        assert self.state.wet is not None
        save_audio(self.state.wet, path)

    def _signal(self) -> Audio:
        return _capture_signal(self._length.value)

    def _write_signal(self, path: Path) -> None:
        save_audio(self._signal(), path, bits=24)


@cache
def _capture_signal(seconds: int) -> Audio:
    signal = capture_signal(seconds=seconds, sample_rate=SIGNAL_RATE)
    return Audio(signal.samples, SIGNAL_RATE, name="capture signal")


def _why_not_held(effect: Effect, target: str) -> str:
    """Nothing if that program can play the effect. Its plugin and its page play any."""
    from nafx_lab.formats.model_files.export import PLUGINS, write_document
    from nafx_lab.formats.model_files.fields import Unsupported

    if target not in PLUGINS:
        return ""
    if max(effect.in_channels, effect.out_channels) > 1:
        return "the plugin plays only mono"
    try:
        write_document(effect, target, 0, effect.control_values(None))
    except Unsupported as reason:
        return str(reason)
    return ""


def _plot_errors(output: Audio, target: Audio, axes: Any) -> None:
    plots.overlay(output, target, ax=axes[0])
    plots.error_spectrogram(output, target, ax=axes[1])
