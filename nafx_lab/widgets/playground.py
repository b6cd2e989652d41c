"""The playground: watch and hear a small network learn an effect."""

import time
from dataclasses import dataclass, replace
from typing import Any

from torch import nn

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import example
from nafx_lab.audio.pairing.pair import Pair, prepare_pair
from nafx_lab.classroom.playground.choices import LEARNING_RATES, LOSSES, NETWORKS, SIZES, TARGETS
from nafx_lab.classroom.playground.learner import Learner
from nafx_lab.classroom.playground.readings import ToneAnswer, tone_answer
from nafx_lab.effects.effect import Effect
from nafx_lab.errors import check_choice
from nafx_lab.settings import parameter_count
from nafx_lab.tracing.calling import snapshot
from nafx_lab.training.task import seeded
from nafx_lab.training.threads import Threads
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.layout import Text, column, columns, menu, row, scrolling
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
WAY_BACK = "Lower the learning rate, and it goes on from its best weights so far."
DIVERGED = f"The loss jumped far above where it began: the steps overshoot. {WAY_BACK}"
OVERFLOWED = (
    "The numbers have grown too large, or are no longer numbers, so learning and sound have "
    f"stopped. {WAY_BACK}"
)


@dataclass(frozen=True)
class Lesson:
    """The choices, and the ``moment`` that their ``learner`` has reached."""

    target: str
    network: str
    size: int = 8
    loss: str = "Squared error"
    rate: float = 0.003
    learner: Any = None
    moment: Any = None
    changes: tuple[tuple[int, str], ...] = ()  # the steps at which a setting was changed


class Playground(Editor[Lesson]):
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
        self._why_not_live, self._heard = "", None  # the weights that the player has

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

        for field in ("target", "network", "size", "loss", "rate"):
            self.bind(getattr(self, f"_{field}"), field)
        self.notices.about_code = module is not None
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
        with self.notices.adding(catch=False):
            self.begin(Lesson(target, self._network.value))

    @property
    def learner(self) -> Learner:
        return self.state.learner

    @property
    def effect(self) -> Effect:
        """The network with its newest weights."""
        return self.learner.effect()

    def step(self) -> None:
        """Take one step, as the Step button does."""
        self.ticker.stop()
        self._learn(0.0)
        self.edit(moment=self.learner.now)

    def reset(self) -> None:
        """Go back to the first weights."""
        self.ticker.stop()
        self.edit(learner=None)

    def _run_or_stop(self) -> None:
        if self.ticker.running:
            self.ticker.stop()
            return
        self.edit(moment=replace(self.state.moment))  # The whole run is one step of Undo.
        self._stop_at_s, self._sound_at_s = time.monotonic() + LONGEST_RUN_S, 0.0
        if not self._has_run:  # After that, whoever pauses the sound wants it paused.
            self._has_run = self.player.playing = True
        self.ticker.start()

    def complete(self, state: Lesson, changed: set[str]) -> Lesson:
        with seeded(0), self._threads.in_use():
            if state.learner is None or changed & {"target", "network", "size"}:
                module = self._own if state.network == OWN else NETWORKS[state.network](state.size)
                assert module is not None
                learner = Learner(module, self._prepared(state.target)[0], LOSSES[state.loss])
                return replace(state, learner=learner, moment=learner.now, changes=())
            if "moment" in changed:
                return state
            learner, text = state.learner, f"rate {state.rate:g}"
            if "loss" in changed:
                learner.use_loss(LOSSES[state.loss])
                text = state.loss.lower()
            elif state.rate < self.state.rate and (
                state.moment.diverged or state.moment.overflowed
            ):
                learner.go_back_to_best()
        changes = {**dict(state.changes), learner.steps: text} if learner.steps else {}
        return replace(state, moment=learner.now, changes=tuple(changes.items()))

    def undo(self) -> None:
        self.ticker.stop()  # Any other edit lets it run on.
        super().undo()

    def show_state(self, state: Lesson, changed: set[str]) -> None:
        if state.learner.now is not state.moment:
            state.learner.go_to(state.moment)
        _, self._wet_loop, answer = self._prepared(state.target)
        self._size.disabled = state.network == OWN
        self.plots.show_target(answer, self._guitar.sample_rate)
        self._show()
        is_due = self.player.playing and time.monotonic() >= self._sound_at_s
        if is_due or changed != {"moment"} or not self.ticker.running:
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

    def _advance(self) -> bool:
        self._learn(SLICE_S)
        self.amend(moment=self.learner.now)
        if time.monotonic() > self._stop_at_s:
            with self.notices.adding(self._run):
                self.notices.add(f"Stopped after {LONGEST_RUN_S:.0f} s. Press Run to go on.")
            return False
        return not self.learner.now.overflowed

    def _learn(self, seconds: float) -> None:
        if not self.learner.now.overflowed:
            with self._threads.in_use():
                self.learner.advance(self.state.rate, seconds)

    def _show(self) -> None:
        learner = self.learner
        with self._threads.in_use():
            self.plots.show(learner, dict(self.state.changes))
        count = parameter_count(learner.task.network)
        self._status.text = f"Step {learner.steps:,} · {count:,} parameters"
        now = learner.now
        trouble = OVERFLOWED if now.overflowed else DIVERGED if now.diverged else ""
        if trouble not in [item["text"] for item in self.notices.items]:
            self.notices.withdraw(self._run)
            if trouble:
                with self.notices.adding(self._run):
                    self.notices.add(trouble, "warning")

    def _update_sound(self) -> None:
        """Hand the newest weights to the player, which crossfades to them."""
        if self._heard is self.state.moment.weights:
            return
        started_s, self._heard = time.monotonic(), self.state.moment.weights
        dry = self._loop
        clips = {"Dry": dry, "Network": dry.with_samples(0 * dry.samples), "Target": self._wet_loop}
        if self.learner.now.overflowed:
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
