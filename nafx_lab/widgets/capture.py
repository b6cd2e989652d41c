"""The capture widget: copy a pedal from recordings of it, or through the sound card."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import ipywidgets

from nafx_lab import plots
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, save_audio
from nafx_lab.audio.signals import capture_signal
from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError
from nafx_lab.formats.exporting import export_effect
from nafx_lab.widgets.parts.download import Download
from nafx_lab.widgets.parts.figure_view import FigureView
from nafx_lab.widgets.parts.layout import Text, column, menu, row
from nafx_lab.widgets.parts.recording import LoopBack
from nafx_lab.widgets.parts.tabs import Tabs
from nafx_lab.widgets.parts.training import LISTEN_S, Training

SIGNAL_RATE = 48_000
FILES = "Use recordings"
TARGETS = {  # label -> (target, suffix)
    "Neural Amp Modeler": ("nam", ".nam"),
    "Proteus": ("proteus", ".json"),
    "AIDA-X": ("aida-x", ".json"),
    "LSTM GEAR": ("lstm-gear", ".json"),
    "Any DAW, as a VST3 plugin": ("vst3", ".zip"),
    "A web page": ("html", ".html"),
}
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

    def __init__(
        self,
        dry: AudioLike | None = None,
        wet: AudioLike | None = None,
        *,
        seconds: float = 120,
        **options: Any,
    ) -> None:
        super().__init__(
            "capture",
            "Capture a pedal",
            dry,
            wet,
            "Overdrive on guitar",
            seconds,
            options,
            simple=False,
        )
        self._errors = FigureView(size=(9, 3.6))
        self._cycle = FigureView(size=(9, 4))
        self._target = menu("For", list(TARGETS))
        self._export = Download(
            "Export", self._export_name, self._write_export, notices=self.notices
        )
        self._less_aliasing = self.button("Reduce aliasing", self._reduce_aliasing)
        self._undo = self.button("Back to the capture", lambda: self.switch_to(self._captured))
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
        self.arrange(column(self._ways, self._ways.pages), "Check and export")

    def _use(self, **takes: Audio) -> None:
        self._ways.selected = FILES  # where the pair's checks appear
        self.picker.use(**takes)

    def result(self, effect: Effect, run: Any) -> list[ipywidgets.Widget]:
        from nafx_lab.effects.neural import NeuralEffect  # only now, as they load torch
        from nafx_lab.models.modulation import sides_of

        moves = sides_of(getattr(effect, "network", None))
        if (moves or effect.out_channels > 1) and TARGETS[self._target.value][1] in (
            ".nam",
            ".json",
        ):
            self._target.value = "A web page"  # Those are mono, and have no oscillator.
        if moves:
            self._cycle.draw(
                lambda ax: plots.modulation(effect, ax=ax),
                alt="The learned LFO, and the frequency response over one cycle",
            )
            return [Text("How it moves"), self._cycle, row(self._target, self._export)]
        dry, target = (take.crop(0, LISTEN_S) for take in self.takes.held_out_audio())
        self._errors.draw(
            partial(_plot_errors, effect(dry).channel(0), target.channel(0)),
            ncols=2,
            alt="The model's waveform over the pedal's, and the spectrogram of their difference",
        )
        offer = [self._undo] if "aliasing_db" in effect.info else [self._less_aliasing]
        return [
            Text("Where the model differs from the pedal"),
            self._errors,
            row(self._target, self._export, *offer * isinstance(effect, NeuralEffect)),
        ]

    def _reduce_aliasing(self) -> None:
        from nafx_lab.training.jobs import begin

        if self.ticker.running:  # a second click
            return
        self._captured: Any = self.run
        steps = self._options.get("steps")
        budget = {"steps": steps} if steps else {"seconds": min(self._seconds.value, 60)}
        self.switch_to(begin("anti_alias", self.effect, **budget))

    def _signal(self) -> Audio:
        return _capture_signal(self._length.value)

    def _write_signal(self, path: Path) -> None:
        save_audio(self._signal(), path, bits=24)

    def _export_name(self) -> str:
        return Path(self._filename()).stem + TARGETS[self._target.value][1]

    def _write_export(self, path: Path) -> None:
        if self.effect is None:
            raise NafxError("There is no effect to export yet. Press Start first.")
        export_effect(self.effect, path, TARGETS[self._target.value][0])


@cache
def _capture_signal(seconds: int) -> Audio:
    signal = capture_signal(seconds=seconds, sample_rate=SIGNAL_RATE)
    return Audio(signal.samples, SIGNAL_RATE, name="capture signal")


def _plot_errors(output: Audio, target: Audio, axes: Any) -> None:
    plots.overlay(output, target, ax=axes[0])
    plots.error_spectrogram(output, target, ax=axes[1])
