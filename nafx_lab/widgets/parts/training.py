"""What the steering and the capture widget share: a pair, a run in slices, and its result."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ipywidgets
import traitlets

from nafx_lab import architectures
from nafx_lab.audio.io import AudioLike
from nafx_lab.audio.pairing.pair import PAIR_KEYWORDS
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.file import save_effect
from nafx_lab.errors import NafxError, check_number
from nafx_lab.formats.loading import load_effect
from nafx_lab.web.bundle import widget_script
from nafx_lab.widgets.parts.download import Download
from nafx_lab.widgets.parts.layout import (
    Panel,
    Text,
    checkbox,
    column,
    columns,
    menu,
    picture_height,
    progress_bar,
    row,
    set_visible,
)
from nafx_lab.widgets.parts.pair_picker import PairPicker
from nafx_lab.widgets.parts.part import Part
from nafx_lab.widgets.parts.tabs import Tabs
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.parts.uploader import Uploader
from nafx_lab.widgets.player import Player

if TYPE_CHECKING:
    from nafx_lab.training.loop import Run

SLICE_S = 0.4  # how long a click on Stop may have to wait
SNAPSHOT_EVERY_S = 4.0
LISTEN_S = 20.0
RECORDINGS, TRAINING = "1 · Recordings", "2 · Training"
ANY_NETWORK_OPTIONS = {"seed", "n_controls", "save_to", "device", "steps"}


class LossChart(Part):
    """Curves of (seconds, loss), as ``[{"name": ..., "points": ...}]``."""

    _esm = widget_script("loss_chart.js")
    curves = traitlets.List(traitlets.Dict()).tag(sync=True)

    def show(self, run: "Run", held_out: bool) -> None:
        from nafx_lab.training.loop import thinned

        curves = {"Training": run.losses, "Held out" if held_out else "Check": run.held_out_losses}
        self.curves = [{"name": name, "points": thinned(c)} for name, c in curves.items()]


class Training(Panel):
    """Pick a pair, train, stop, go on, listen, download. ``job`` is "steer" or "capture"."""

    steps: Tabs

    def __init__(
        self,
        job: str,
        title: str,
        dry: AudioLike | None,
        wet: AudioLike | None,
        first_example: str,
        seconds: float,
        options: dict[str, Any],
        simple: bool,
    ) -> None:
        super().__init__(title)
        self._simple = simple
        self.run: Run | None = None
        self._effect: Effect | None = None
        self._job, self._options = job, options
        self._heard: tuple[Any, list[Any]] = (None, [])  # a pair or a run, and its dry and wet
        self._start_from: Effect | None = None
        self._snapshot_s, self._holds_out = -math.inf, True
        by_hand = {key: options.pop(key) for key in PAIR_KEYWORDS if key in options}
        self.picker = PairPicker(dry, wet, first_example, simple=simple, **by_hand)
        self._everything = checkbox("Train on everything", not options.pop("hold_out", True))
        self._networks = (
            architectures.menu(job) if set(options) <= ANY_NETWORK_OPTIONS else {"As given": {}}
        )
        self._network = menu("Network", list(self._networks))
        set_visible(self._network, len(self._networks) > 1 and not simple)
        set_visible(self._everything, not simple)
        times = sorted({15, 30, 60, 120, 300, 600, check_number("seconds", seconds, 0.001)})
        self._seconds = menu("Time", [(f"{time:g} s", time) for time in times], seconds)
        self._start = self.button("Start", self.start, primary=True)
        self._stop = self.button("Stop", self.stop)
        self._go_on = self.button("Go on", self.go_on)
        self._resume = Uploader(
            "Start from a saved effect", self._load_start, notices=self.notices, kind="model"
        )
        self._afresh = self.button("Start afresh instead", lambda: self._load_start(None))
        self._progress, self._status = progress_bar(), Text(muted=True)
        self._chart, self.player = picture_height(LossChart(), 220), picture_height(Player(), 150)
        self._part = menu("Listen to", ["The start of the pair", "The held-out part"])
        self.download = Download(
            "Download effect", self._filename, self._save, notices=self.notices
        )
        self.ticker = Ticker(self._advance, notices=self.notices)
        self._result = column()
        self._locked = [self._seconds, self._everything, self._resume, self._afresh]

        self.picker.observe(lambda _: self._use_pair(), "pair")
        self.ticker.observe(self._on_running, "running")
        self.player.observe(self._on_playing, "playing")
        self._part.observe(lambda _: self._listen(), "value")

    def arrange(self, recordings: ipywidgets.Widget, last_step: str) -> None:
        """Lay out the three steps. ``recordings`` holds the picker, and ``result`` the last."""
        self._last_step = last = f"3 · {last_step}"
        self._next = ipywidgets.Button(
            description=f"Next: {last_step.lower()}", button_style="primary"
        )
        self._next.on_click(lambda _: setattr(self.steps, "selected", last))
        resume = row(self._resume, self._afresh)
        set_visible(resume, not self._simple)
        training = column(self._chart, row(self._progress, self._status), self.notices)
        self.steps = steps = Tabs({RECORDINGS: recordings, TRAINING: training, last: column()})
        listening = column(
            self.player,
            steps.only_in(self.picker.figure, RECORDINGS),
            steps.only_in(row(self._part, self.download, self._next), TRAINING),
            resume,
        )
        transport = row(
            self._start, self._stop, self._go_on, self._seconds, self._network, self._everything
        )
        self.lay_out(
            steps.only_in(column(transport, columns(steps.pages, listening)), RECORDINGS, TRAINING),
            steps.only_in(self._result, last),
            self.ticker,
            header=[steps],
        )
        self._use_pair()

    def result(self, effect: Effect, run: "Run") -> list[ipywidgets.Widget]:
        """What the last step shows when training pauses."""
        raise NotImplementedError

    @property
    def effect(self) -> Effect | None:
        """The best effect so far, or None before any training."""
        if self.run is not None and self.ticker.running:
            return self.run.effect()
        return self._effect

    def start(self) -> None:
        """Train afresh, as the Start button does. The work goes on while the widget is shown."""
        if self.picker.pair is None:
            raise NafxError(
                "There is no pair to train on yet. Choose an example or upload two files."
            )
        if self.ticker.running:  # a second click came before the button was disabled
            return
        self.steps.selected, self._status.text = TRAINING, "Getting ready…"
        options = {**self._options, "hold_out": not self._everything.value}
        if "steps" not in options:
            options["seconds"] = self._seconds.value
        if self._start_from is None:
            options |= self._networks[self._network.value]
        else:
            options["start_from"] = self._start_from
        try:
            self.run = self._begin(options)
        finally:
            self._status.text = ""
        self._snapshot_s, self._holds_out = -math.inf, options["hold_out"]
        self.takes = self.run.task.takes  # type: ignore[attr-defined]
        self.ticker.start()

    def switch_to(self, run: "Run") -> None:
        """Show another run on the same pair, and spend what is left of its time."""
        self.notices.clear()
        self.run, self._snapshot_s, self.steps.selected = run, -math.inf, TRAINING
        self.ticker.start()

    def _begin(self, options: dict[str, Any]) -> "Run":
        from nafx_lab.training.jobs import begin  # only now, as torch takes seconds to load

        return begin(self._job, self.picker.pair, **options)

    def stop(self) -> None:
        self.ticker.stop()

    def go_on(self) -> None:
        """Spend what is left of the time, or else as much again."""
        if self.run is not None:
            if self.run.done:
                self.run.extend(seconds=self._seconds.value)
            self.steps.selected = TRAINING
            self.ticker.start()

    def _advance(self) -> bool:
        assert self.run is not None
        self.run.advance(SLICE_S)
        self._show_state()
        # Snapshots take time from training, so after the first they are made only for a listener.
        waited_s = self.run.seconds - self._snapshot_s
        wanted = waited_s == math.inf or (self.player.playing and waited_s > SNAPSHOT_EVERY_S)
        if wanted and not self.run.done:
            self._take_snapshot()
        return not self.run.done

    def _on_running(self, change: Any) -> None:
        with self.notices.adding():
            self._show_state()
            if change.new:
                self._show_result([])
            elif self.run is not None:
                self.run.pause()
                effect = self._take_snapshot()
                self._show_state()
                self.notices.add(effect.info["verdict"], "info" if effect.info["ok"] else "error")
                self._show_result(self.result(effect, self.run))

    def _show_result(self, parts: list[ipywidgets.Widget]) -> None:
        self._result.children = parts
        set_visible(self._next, bool(parts))
        self.steps.disabled = [] if parts else [self._last_step]
        if not parts:
            self.pause_result()
            if self.steps.selected == self._last_step:
                self.steps.selected = TRAINING

    def pause_result(self) -> None:
        """Stop any work that the last result is still doing."""

    def _on_playing(self, change: Any) -> None:
        if change.new and self.ticker.running:
            self._snapshot_s = -math.inf

    def _take_snapshot(self) -> Effect:
        assert self.run is not None
        self._effect, self._snapshot_s = self.run.effect(), self.run.seconds
        self._listen()
        return self._effect

    def _listen(self) -> None:
        pair = self.picker.pair
        if pair is None:
            self.player.show({})
            return
        origin: Any = self.run if self.run is not None and self._part.index == 1 else pair
        if origin is not self._heard[0]:  # else keep the same objects, which are not sent again
            takes = (pair.dry, pair.wet) if origin is pair else self.takes.held_out_audio()
            self._heard = (origin, [take.crop(0, LISTEN_S) for take in takes])
        dry, wet = self._heard[1]
        if self.run is None or self._effect is None:
            self.player.show({"Dry": dry, "Target": wet})
        elif self._effect.why_not_live:
            self.player.show({"Dry": dry, "Result": self._effect(dry), "Target": wet})
        else:
            self.player.play_effect(
                self._effect, dry, clips={"Target": wet}, name="Result", knobs=False
            )

    def _use_pair(self) -> None:
        self.run = None
        self.ticker.stop()
        self.notices.clear()
        self._show_result([])
        self.steps.selected = RECORDINGS
        self._listen()
        self._show_state()

    def _show_state(self) -> None:
        run, running = self.run, self.ticker.running
        self.picker.lock(running)
        for setting in self._locked:
            setting.disabled = running
        self._network.disabled = running or self._start_from is not None
        self._start.disabled = running or self.picker.pair is None
        self._stop.disabled = not running
        self._go_on.disabled = running or run is None
        self.download.disabled = self._effect is None
        set_visible(self._afresh, self._start_from is not None)
        set_visible(self._part, run is not None and self._holds_out and not self._simple)
        for widget in (self._chart, self._progress):
            set_visible(widget, run is not None)
        status = "Press Start to train."
        if run is not None:
            self._progress.value = run.progress
            self._chart.show(run, self._holds_out)
            status = f"{run.seconds:.0f} s, {run.steps:,} steps"
            if Path(run.save_path).exists():
                status += f". The best so far is also in {run.save_path}"
        self._status.text = status  # in one go, or the line would flicker

    def _load_start(self, path: Path | None) -> None:
        self._start_from = None if path is None else load_effect(path)
        self._resume.filename = ""
        if self._start_from is not None:
            self.picker.use_rate(self._start_from.sample_rate)
            self.picker.stereo.value = self._start_from.out_channels > 1
        self._show_state()

    def _filename(self) -> str:
        return f"{self._effect.name if self._effect else 'effect'}.nafx"

    def _save(self, path: Path) -> None:
        effect = self.effect
        if effect is None:
            raise NafxError("There is no effect to download yet. Press Start first.")
        save_effect(effect, path)
