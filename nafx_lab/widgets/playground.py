"""The playground: watch and hear a small network learn an effect."""

import time

from torch import nn

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import example
from nafx_lab.audio.pairing.pair import Pair, prepare_pair
from nafx_lab.classroom.playground.choices import LEARNING_RATES, LOSSES, NETWORKS, SIZES, TARGETS
from nafx_lab.classroom.playground.learner import Learner
from nafx_lab.classroom.playground.readings import ToneAnswer, tone_answer
from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError, check_choice
from nafx_lab.settings import parameter_count
from nafx_lab.tracing.calling import snapshot
from nafx_lab.training.task import seeded
from nafx_lab.training.threads import Threads
from nafx_lab.widgets.parts.layout import Panel, Text, column, columns, menu, row, scrolling
from nafx_lab.widgets.parts.learning_plots import LearningPlots
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.player import Player

SLICE_S = 0.07  # of training between two updates of the plots
SOUND_EVERY_S = 0.4
SOUND_SHARE = 0.2  # of the time, at most, goes to making the new sound
LONGEST_RUN_S = 120.0  # so that a forgotten playground does not slow the rest of the lesson
LOOP_S = 3.5
OWN = "Your module"
LEVELS = "The sounds are matched in loudness, with DC removed and peaks limited."
DIVERGED = (
    "The loss is far above where it began: the steps are so long that they overshoot. "
    "Lower the learning rate, and go on or press Reset."
)
OVERFLOWED = (
    "The numbers have grown too large, or are no longer numbers, so learning and sound have "
    "stopped. Lower the learning rate, and press Reset."
)


class Playground(Panel):
    """Choose a target, a network, a loss and a learning rate, and watch and hear it learn.

    ``module`` is a torch module of your own, as for ``nafx.train``. It joins the list of networks,
    and a copy of it learns. ``target`` is the first choice in the list of targets: "Soft clipper",
    "Overdrive", "Distortion" or "Fuzz". ``.effect`` is the network as it is now.

    >>> import nafx_lab as nafx
    >>> playground = nafx.widgets.Playground(target="Soft clipper")
    >>> playground.effect.parameter_count
    521
    """

    def __init__(self, module: nn.Module | None = None, *, target: str = "Distortion") -> None:
        super().__init__("Playground")
        check_choice("target", target, TARGETS)
        self._own = None if module is None else snapshot(module)
        self._guitar = example("guitar")
        self._loop = self._guitar.crop(0, LOOP_S)
        self._targets: dict[str, tuple[Pair, Audio, ToneAnswer]] = {}
        self._threads = Threads()  # It stays at one, which leaves the other core to the sound.
        self._has_run, self._stop_at_s, self._sound_at_s = False, 0.0, 0.0
        self._why_not_live = ""

        networks = list(NETWORKS) if module is None else [*NETWORKS, OWN]
        self._target = menu("Target", list(TARGETS), target)
        self._network = menu("Network", networks, "Filter, clip, filter" if module is None else OWN)
        self._size = menu("Size", [(f"{n} channel{'s' * (n > 1)}", n) for n in SIZES], 8)
        self._loss = menu("Loss", list(LOSSES))
        self._rate = menu("Learning rate", [(f"{rate:g}", rate) for rate in LEARNING_RATES], 0.003)
        self._run = self.button("Run", self._run_or_stop, primary=True, key="r")
        self._step = self.button("Step", self.step, key="s")
        self._status, self._about_sound = Text(muted=True), Text(muted=True)
        self.plots, self.player = LearningPlots(), Player(pictures=False)
        self.ticker = Ticker(self._advance, notices=self.notices)

        for choice in (self._target, self._network, self._size):
            self.watch(choice, self._start_afresh)
        self.watch(self._loss, self._change_loss)
        self.watch(self._rate, lambda: self._note_change(f"rate {self._rate.value:g}"))
        self.ticker.observe(self._on_running, "running")

        menus = column(self._target, self._network, self._size, self._loss, self._rate)
        buttons = row(self._run, self._step, self.button("Reset", self.reset))
        controls = column(menus.add_class("nafx-form"), buttons, self._status, self.notices)
        self.lay_out(
            columns(controls, self.plots, shares=(3, 7)),
            self.player,
            scrolling(self._about_sound, 70),
            self.ticker,
        )
        with self.notices:
            self._start_afresh()
        if self.notices.failed:  # There is no network to show.
            raise NafxError(self.notices.items[-1]["text"])

    @property
    def effect(self) -> Effect:
        """The network with its newest weights."""
        return self.learner.effect()

    def step(self) -> None:
        """Take one step, as the Step button does."""
        self.ticker.stop()
        self._learn(0.0)
        self._update_sound()

    def reset(self) -> None:
        """Go back to the first weights."""
        self.ticker.stop()
        self._start_afresh()

    def _run_or_stop(self) -> None:
        if self.ticker.running:
            self.ticker.stop()
            return
        self._stop_at_s, self._sound_at_s = time.monotonic() + LONGEST_RUN_S, 0.0
        if not self._has_run:  # After that, whoever pauses the sound wants it paused.
            self._has_run = self.player.playing = True
        self.ticker.start()

    def _start_afresh(self) -> None:
        pair, wet_loop, answer = self._prepared(self._target.value)
        is_own = self._network.value == OWN
        with seeded(0), self._threads.in_use():
            module = self._own if is_own else NETWORKS[self._network.value](self._size.value)
            assert module is not None
            self.learner = Learner(module, pair, LOSSES[self._loss.value])
        self._size.disabled, self._wet_loop, self._heard_steps = is_own, wet_loop, -1
        self._changes: dict[int, str] = {}
        self.plots.show_target(answer, self._guitar.sample_rate)
        self._show()
        self._update_sound()
        if why := self._why_not_live:  # The line under the player says it already.
            self.notices.items = [item for item in self.notices.items if why not in item["text"]]

    def _prepared(self, name: str) -> tuple[Pair, Audio, ToneAnswer]:
        """A target's pair to learn from, its loop to hear, and its answer to the test tone."""
        if name not in self._targets:
            effect, dry = TARGETS[name](), self._guitar
            wet = effect(dry)
            pair = prepare_pair(dry, wet, delay_samples=0)
            answer = tone_answer(lambda tone: effect(dry.with_samples(tone)).samples[0])
            self._targets[name] = pair, wet.crop(0, LOOP_S), answer
        return self._targets[name]

    def _change_loss(self) -> None:
        with self._threads.in_use():
            self.learner.use_loss(LOSSES[self._loss.value])
        self._note_change(self._loss.value.lower())

    def _note_change(self, text: str) -> None:
        if self.learner.steps:
            self._changes[self.learner.steps] = text
        self._show()

    def _advance(self) -> bool:
        self._learn(SLICE_S)
        if self.player.playing and time.monotonic() >= self._sound_at_s:
            self._update_sound()
        if time.monotonic() > self._stop_at_s:
            with self.notices.adding(self._run):
                self.notices.add(f"Stopped after {LONGEST_RUN_S:.0f} s. Press Run to go on.")
            return False
        return not self.learner.overflowed

    def _learn(self, seconds: float) -> None:
        if not self.learner.overflowed:
            with self._threads.in_use():
                self.learner.advance(self._rate.value, seconds)
        self._show()

    def _show(self) -> None:
        learner = self.learner
        with self._threads.in_use():
            self.plots.show(learner, self._changes)
        count = parameter_count(learner.task.network)
        self._status.text = f"Step {learner.steps:,} · {count:,} parameters"
        trouble = OVERFLOWED if learner.overflowed else DIVERGED if learner.diverged else ""
        if trouble not in [item["text"] for item in self.notices.items]:
            self.notices.withdraw(self._run)
            if trouble:
                with self.notices.adding(self._run):
                    self.notices.add(trouble, "warning")

    def _update_sound(self) -> None:
        """Hand the newest weights to the player, which crossfades to them."""
        if self._heard_steps == self.learner.steps:
            return
        started_s, self._heard_steps = time.monotonic(), self.learner.steps
        dry = self._loop
        clips = {"Dry": dry, "Network": dry.with_samples(0 * dry.samples), "Target": self._wet_loop}
        if self.learner.overflowed:
            self.player.show(clips)
            return
        with self._threads.in_use():
            effect = self.effect
            clips["Network"], self._why_not_live = effect(dry), effect.why_not_live
            if self._why_not_live:
                self.player.show(clips, None if self.player.selected else "Network")
            else:
                self.player.play_effect(effect, dry, clips=clips, name="Network", knobs=False)
        reason = f"You hear a rendered clip, not a live effect. {self._why_not_live}"
        self._about_sound.text = f"{LEVELS} {reason}" if self._why_not_live else LEVELS
        now_s = time.monotonic()
        self._sound_at_s = started_s + max(SOUND_EVERY_S, (now_s - started_s) / SOUND_SHARE)

    def _on_running(self, change: dict[str, bool]) -> None:
        self._run.description = "Stop" if change["new"] else "Run"
        if not change["new"]:
            with self.notices.adding():
                self._update_sound()
