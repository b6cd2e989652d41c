"""What the steering and the capture widget share: a pair, a run in slices, and its result."""

import filecmp
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ipywidgets
import numpy as np

from nafx_lab import architectures
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import PAIRS, as_source, example
from nafx_lab.audio.io import AudioLike
from nafx_lab.audio.pairing.pair import Pair
from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError, check_number
from nafx_lab.formats.loading import load_effect
from nafx_lab.training.unfinished import Unfinished, earlier, keep
from nafx_lab.widgets.parts.earlier import EarlierWork
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.keeping import Keeper
from nafx_lab.widgets.parts.layout import (
    Text,
    checkbox,
    column,
    columns,
    menu,
    progress_bar,
    row,
    set_visible,
)
from nafx_lab.widgets.parts.loss_chart import LossChart
from nafx_lab.widgets.parts.pair_picker import AUTOMATIC, BY_HAND, OWN, ROLES, Pairing, PairPicker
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
OPEN_CHOICES = ("Chosen for the pair", "As given")
PAIRING = {*BY_HAND, *ROLES}
NOTED = (*BY_HAND, "network", "everything")  # beside an autosave


@dataclass(frozen=True)
class Result:
    """A snapshot of a ``run``, or an effect from a file. The run may have gone on since."""

    effect: Effect | None  # None during the first slice
    network: str  # what the menu said, and whether it trained on everything
    everything: bool
    run: "Run | None" = None
    held_out: tuple[Audio, Audio] | None = None
    capture: "Result | None" = None  # the one whose aliasing this reduces

    @property
    def label(self) -> str:
        """The network by name, also where the menu left the choice open."""
        network = getattr(self.effect, "network", None)
        if network is None or self.network not in ("", *OPEN_CHOICES):
            return self.network.split(":")[0]
        found = architectures.row_of(network)
        return (found and found.label.split(":")[0]) or type(network).__name__


@dataclass(frozen=True, kw_only=True)
class Work(Pairing):
    seconds: float
    network: str
    everything: bool
    start_from: Effect | None = None
    result: Result | None = None  # It always belongs to ``pair``.


class Training(Editor[Work]):
    """Pick a pair, train, stop, go on, listen, download."""

    job: str  # "steer" or "capture"
    first_example: str
    steps: Tabs

    def __init__(
        self,
        title: str,
        takes: tuple[AudioLike | None, ...],
        seconds: float,
        options: dict[str, Any],
        simple: bool = False,
    ) -> None:
        super().__init__(title)
        own = {role: as_source(x) for role, x in zip(ROLES, takes, strict=True) if x is not None}
        delay, channel = options.pop("delay_samples", None), options.pop("channel", None)
        self._first = Work(
            example=OWN if own else self.first_example,
            channel=AUTOMATIC if channel is None else channel,
            stereo=bool(options.pop("stereo", False)),
            rate=options.pop("sample_rate", None) or 0,
            by_hand=delay is not None,
            delay=delay or 0,
            seconds=check_number("seconds", seconds, 0.001),
            everything=not options.pop("hold_out", True),
            network="",
            **own,  # type: ignore[arg-type]
        )
        self._options, self._simple = options, simple
        self._networks = (
            architectures.menu(self.job)
            if set(options) <= ANY_NETWORK_OPTIONS
            else {"As given": {}}
        )
        self._heard: tuple[Any, list[Audio]] = (None, [])  # what is listened to, cut short
        self._snapshot_s, self._noted = -math.inf, Path()
        self.picker = PairPicker(self, simple)
        for notices in (self.notices, self.picker.notices):
            notices.choices = {row.name: row.label for row in architectures.ARCHITECTURES}
        self.notices.about_code = "module" in options
        self._everything, self._network = (
            checkbox("Train on everything"),
            menu("Network", list(self._networks)),
        )
        times = sorted({15, 30, 60, 120, 300, 600, seconds})
        self._seconds = menu("Time", [(f"{time:g} s", time) for time in times])
        self._start = self.button("Start", self.start, primary=True)
        self._stop, self._go_on = self.button("Stop", self.stop), self.button("Go on", self.go_on)
        self._resume = Uploader(
            "Start from a saved effect", self._load_start, notices=self.picker.notices, kind="model"
        )
        self._afresh = self.button("Start afresh instead", lambda: self.edit(start_from=None))
        self._progress, self._status = progress_bar(), Text(muted=True)
        self._chart, self.player = LossChart().picture_height(200), Player().picture_height(130)
        self._part = menu("Listen to", ["The start of the pair", "The held-out part"])
        self.keeper = Keeper(self.player, self.notices, self._about_download)
        self.download = self.keeper.button("Download effect", "effect")
        self.ticker = Ticker(self._advance, notices=self.notices)
        self._result = column()
        self._locked = [self._seconds, self._network, self._everything, self._resume, self._afresh]
        self._locked += self.picker.controls
        for field in ("seconds", "network", "everything"):
            self.bind(getattr(self, f"_{field}"), field)
        self.ticker.observe(self._on_running, "running")
        self.player.observe(self._on_playing, "playing")
        self._part.observe(lambda _: self._listen(), "value")

    def arrange(
        self, recordings: ipywidgets.Widget, last_step: str, *more: ipywidgets.Widget
    ) -> None:
        """Lay out the three steps. ``recordings`` holds the picker, and ``result`` the last."""
        self._last_step = last = f"3 · {last_step}"
        self._next = ipywidgets.Button(
            description=f"Next: {last_step.lower()}", button_style="primary"
        )
        self._next.on_click(lambda _: setattr(self.steps, "selected", last))
        training = column(self._chart, row(self._progress, self._status))
        self.steps = steps = Tabs({RECORDINGS: recordings, TRAINING: training, last: column()})
        listening = column(
            self.player,
            steps.only_in(column(self.picker.figure, *more), RECORDINGS),
            steps.only_in(row(self._part, self.download, self._next), TRAINING),
            *[steps.only_in(row(self._resume, self._afresh), RECORDINGS)] * (not self._simple),
        )
        choices = [self._seconds, *[self._network, self._everything] * (not self._simple)]
        transport = row(self._start, self._stop, self._go_on, *choices)
        offer = steps.only_in(EarlierWork(self, self.job, self._open), RECORDINGS)
        body = columns(column(steps.pages, self.notices), listening)
        self.lay_out(
            steps.only_in(column(offer, transport, body), RECORDINGS, TRAINING),
            steps.only_in(self._result, last),
            self.ticker,
            header=[steps],
        )
        self.begin(replace(self._first, network=next(iter(self._networks))).checked())

    def result(self, result: Result, effect: Effect) -> list[ipywidgets.Widget]:
        """What the last step shows when training pauses."""
        raise NotImplementedError

    def pause_result(self) -> None:
        """Stop any work that the last result is still doing."""

    @property
    def run(self) -> "Run | None":
        return self.state.result.run if self.state.result else None

    @property
    def effect(self) -> Effect | None:
        """The best effect so far, or None before any training."""
        if self.run is not None and self.ticker.running:
            return self._named(self.run.effect())
        return self.state.result.effect if self.state.result else None

    # Edits

    def start(self) -> None:
        """Train afresh, as the Start button does. The work goes on while the widget is shown."""
        if not self.ticker.running:  # A second click may come before the button is disabled.
            state = self.state
            self.train(Result(None, state.network, state.everything), self._begin(state.start_from))

    def stop(self) -> None:
        self.ticker.stop()

    def go_on(self) -> None:
        """Spend what is left of the time, or else as much again."""
        result, run = self.state.result, self.run
        if result is None or result.effect is None or not self._can_go_on():
            return
        if run is None or run.steps != result.effect.info["steps"]:  # It went on, and was undone.
            run = self.begin_again(result)
        elif run.done:
            run.extend(**self.budget())
        self.train(result, run)

    def begin_again(self, result: Result) -> "Run":
        return self._begin(result.effect)

    def budget(self) -> dict[str, Any]:
        steps = self._options.get("steps")
        return {"steps": steps} if steps else {"seconds": self.state.seconds}

    def train(self, result: Result, run: "Run") -> None:
        """Let ``run`` make the next result out of this one."""
        takes = getattr(run.task, "takes", None)
        held_out = takes.held_out_audio() if takes else result.held_out
        self.edit(result=replace(result, run=run, held_out=held_out, effect=None))
        self._snapshot_s, self.steps.selected = -math.inf, TRAINING
        self.ticker.start()

    def _begin(self, start_from: Any) -> "Run":
        from nafx_lab.training.jobs import begin  # only now, as torch takes seconds to load

        state = self.state
        if state.pair is None:
            raise NafxError(
                "There is no pair to train on yet. Choose an example or upload two files."
            )
        options = {**self._options, **self.budget(), "hold_out": not state.everything}
        options |= {"start_from": start_from} if start_from else self._networks[state.network]
        self._status.text = "Getting ready…"
        try:
            return begin(self.job, state.pair, **options)
        finally:
            self._show_progress()

    def settle(self) -> None:
        self.ticker.stop()

    def complete(self, state: Work, changed: set[str]) -> Work:
        if "pair" in changed or not changed & PAIRING or (changed == {"by_hand"} and state.by_hand):
            return state  # Ticking the box changes nothing until another delay is typed.
        new = state.checked()
        if state.result is None or "result" in changed or _same_sound(new.pair, state.pair):
            return new
        if state.result.effect is state.start_from and not state.result.network:  # It has no pair.
            return new
        self.notices.add("The trained effect belongs to the pair as it was. Undo brings both back.")
        return replace(new, result=None)

    def _load_start(self, path: Path) -> None:
        for work in earlier(self.job):
            if path.is_file() and filecmp.cmp(path, work.path, shallow=False):
                return self._open(work)
        effect, chosen = load_effect(path), self.state.example
        if chosen != OWN and effect.name != PAIRS[chosen][1]:
            chosen = OWN  # Training on an example would turn it into that example's effect.
        rate, stereo = effect.sample_rate, effect.out_channels > 1
        result = Result(effect, "", self.state.everything)
        self.edit(example=chosen, rate=rate, stereo=stereo, start_from=effect, result=result)

    def _open(self, work: Unfinished) -> None:
        self.settle()
        notes = {name: work.notes[name] for name in NOTED}
        notes.update(work.recordings())
        network = notes["network"]
        notes["network"] = network if network in self._networks else self.state.network
        state = replace(self.state, **notes).checked()
        try:
            effect = load_effect(work.path)
        except NafxError:  # Of a module that cannot stream, the file has only the weights.
            if "module" not in self._options or state.pair is None:
                raise
            from nafx_lab.training.jobs import begin

            effect = begin(self.job, state.pair, **self._options, start_from=work.path).effect()
        result = Result(effect, network, state.everything)
        self.edit(**vars(replace(state, start_from=effect, result=result)))
        self.steps.selected = TRAINING

    # The run

    def _advance(self) -> bool:
        run = self.run
        assert run is not None
        run.advance(SLICE_S)
        # Snapshots take time from training, so after the first they are made only for a listener.
        waited_s = run.seconds - self._snapshot_s
        wanted = waited_s == math.inf or (self.player.playing and waited_s > SNAPSHOT_EVERY_S)
        if wanted and not run.done:
            self._take_snapshot()
        self._show_progress()
        return not run.done

    def _on_running(self, change: Any) -> None:
        with self.notices.adding():
            if change.new:
                self.amend()
            elif self.run is not None:
                self.run.pause()
                self._take_snapshot()

    def _on_playing(self, change: Any) -> None:
        if change.new and self.ticker.running:
            self._snapshot_s = -math.inf

    def _take_snapshot(self) -> None:
        result = self.state.result
        assert result is not None and result.run is not None
        self._snapshot_s = result.run.seconds
        self.amend(result=replace(result, effect=self._named(result.run.effect())))

    def _named(self, effect: Effect) -> Effect:
        capture = self.state.result and self.state.result.capture
        if capture and capture.effect:
            effect.name = f"{capture.effect.name}, less aliasing"
        return effect

    def _about_download(self) -> str:
        if self.ticker.running:
            self._take_snapshot()
        return self.state.result.label if self.state.result else ""

    def _note_autosave(self, run: "Run", result: Result) -> None:
        state, path = self.state, Path(run.save_path)
        if path != self._noted and path.exists() and result.effect:
            self._noted = path
            notes = {name: getattr(state, name) for name in NOTED} | {"network": result.network}
            title = f"{result.effect.name} ({result.label})"
            keep(self.job, title, path, state.takes() if state.example == OWN else {}, notes)

    # The view

    def show_state(self, state: Work, changed: set[str]) -> None:
        result, running = state.result, self.ticker.running
        effect = result.effect if result else None
        if changed & {*PAIRING, "pair", "said"}:
            self.picker.show(state, changed)
        if changed & {"pair", "result"}:
            self._listen()
            parts = self.result(result, effect) if result and effect and not running else []
            self._result.children = parts
            set_visible(self._next, parts)
            self.steps.disabled = [] if parts else [self._last_step]
            if not parts:
                self.pause_result()
            if not parts and (self.steps.selected == self._last_step or not result):
                self.steps.selected = TRAINING if result else RECORDINGS
        for setting in self._locked:
            setting.disabled = running
        self._start.disabled = running or state.pair is None
        self._stop.disabled, self._go_on.disabled = not running, not self._can_go_on()
        set_visible(self._network, len(self._networks) > 1 and not state.start_from)
        set_visible(self._afresh, state.start_from)
        set_visible(
            self._part, result and result.held_out and not (result.everything or self._simple)
        )
        if effect and not running and "verdict" in effect.info and result and result.run:
            self.notices.add(effect.info["verdict"], "info" if effect.info["ok"] else "error")
        self._show_progress()

    def _can_go_on(self) -> bool:
        """Not once the menus ask for another network, which would then get this one's label."""
        state, result = self.state, self.state.result
        if self.ticker.running or not (result and result.effect and state.pair):
            return False
        is_as_asked = bool(state.start_from) or result.network == state.network
        return is_as_asked and result.everything == state.everything

    def _listen(self) -> None:
        pair, result = self.state.pair, self.state.result
        origin = result.held_out if result and result.held_out and self._part.index == 1 else pair
        if origin is not self._heard[0] or not origin:  # The same objects are not sent again.
            takes = (origin.dry, origin.wet) if isinstance(origin, Pair) else origin or ()
            self._heard = (origin, [take.crop(0, LISTEN_S) for take in takes])
        clips = dict(zip(("Dry", "Target"), self._heard[1], strict=False))
        if result and result.effect:
            dry = clips.pop("Dry", None) or example("guitar")
            self.player.play_effect(result.effect, dry, clips=clips, name="Result", knobs=False)
        elif not (result and self.player.live):  # A live effect plays on until the first snapshot.
            self.player.show(clips)

    def _show_progress(self) -> None:
        result, run = self.state.result, self.run
        info = result.effect.info if result and result.effect else {}
        if run and self.ticker.running:
            from nafx_lab.training.loop import thinned

            curves = {
                "losses": thinned(run.losses),
                "held_out_losses": thinned(run.held_out_losses),
            }
            info = {**curves, "seconds": run.seconds, "steps": run.steps}
        status = ["Press Start to train."]
        if result and "losses" in info:
            self._chart.show(info["losses"], info["held_out_losses"], not result.everything)
            spent = f"{info['seconds']:.0f} s, {info['steps']:,} steps"
            status = [f"{result.label}: {spent}."]
            if not self.ticker.running and not self._can_go_on():
                status.append("Start trains another, as the controls now ask.")
        if result and run and run.steps == info.get("steps") and Path(run.save_path).exists():
            self._note_autosave(run, result)
            status.append(f"The best so far is also in {run.save_path}")
        set_visible(self._chart, "losses" in info)
        set_visible(self._progress, self.ticker.running)
        self._progress.value = run.progress if run else 0.0
        self._status.text = " ".join(status)  # in one go, or the line would flicker


def _same_sound(first: Pair | None, second: Pair | None) -> bool:
    if first is None or second is None or first.dry.sample_rate != second.dry.sample_rate:
        return False
    return all(np.array_equal(getattr(first, r).samples, getattr(second, r).samples) for r in ROLES)
