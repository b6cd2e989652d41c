"""Design a random network by ear: the paper's plugin, with a view of its insides."""

import secrets
import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets

from nafx_lab import plots
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.kept_presets import keep_preset, read_presets
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.effects.random import PRESETS, LayerTap, random_effect, random_network_of
from nafx_lab.errors import check_choice
from nafx_lab.explore.probes import TONE_FRAMES, processor_load
from nafx_lab.explore.responses import impulse_for, loudest_part
from nafx_lab.explore.seed_map import find_fault
from nafx_lab.formats.loading import load_effect
from nafx_lab.formats.page.browser import playable
from nafx_lab.training.unfinished import Unfinished
from nafx_lab.widgets.parts.earlier import EarlierWork
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.figure_view import FigureView
from nafx_lab.widgets.parts.keeping import Keeper
from nafx_lab.widgets.parts.layout import (
    Text,
    checkbox,
    column,
    columns,
    menu,
    row,
    set_options,
    set_visible,
    text_field,
)
from nafx_lab.widgets.parts.random_knobs import SLIDERS, RandomKnobs, Settings, as_code, moved
from nafx_lab.widgets.parts.sources import SourcePicker
from nafx_lab.widgets.parts.tabs import Tabs
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.player import Player

NETWORK, INSIDE, NO_PRESET = "Network", "Inside", "(none)"
MOST_MULTIPLIES = 3e10  # For one redraw or render: a second or two of a laptop's time.
LARGEST_SEED = 2**53 - 1  # What a browser's numbers can hold.
MATCHED = "Untick Match levels to hear the output gain."
FAULTS = {
    "overflow": "The signal grows at each layer until it overflows. "
    "Try fewer layers or channels, or a Kaiming initialisation.",
    "silent": "Nothing gets through this network. "
    "Try more input gain, fewer layers, larger weights or another seed.",
    "gaps": "Only the loudest peaks get through this network. Try more input gain.",
    "hiss": "This network is chaotic, and turns everything into hiss. "
    "Try less input gain, fewer layers or smaller weights.",
}
TESTS = (plots.transfer_curve, plots.harmonics, plots.aliasing, plots.impulse_response)
TEST_NAMES = ("Curve", "Harmonics", "Aliasing", "Impulse")
FIGURE_SIZE = (5.4, 2.1)

designers: "weakref.WeakValueDictionary[str, Designer]" = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Design:
    source: Audio
    effect: NeuralEffect  # Its notes hold the settings.
    preset: str = NO_PRESET
    link: bool = False


class Designer(Editor[Design]):
    """Build a random network with sliders, and hear and see each change.

    It starts from a preset's name, a random effect, or keywords of ``nafx.random_effect``.
    ``.effect`` is the current one. Kept presets go into the file ``presets``.

    >>> import nafx_lab as nafx
    >>> designer = nafx.widgets.Designer("fuzz", source="bass")
    >>> designer.change(layers=4)
    >>> designer.effect.receptive_field
    9
    """

    def __init__(
        self,
        start: str | Effect | None = None,
        source: AudioLike = "guitar",
        *,
        presets: str | Path = "random_presets.json",
        **settings: Any,
    ) -> None:
        super().__init__("Random network designer")
        self._presets_path, self._kept = Path(presets).absolute(), {}
        with self.notices:
            self._kept = read_presets(self._presets_path)
        first = _design({**self._settings_of(start), **settings}, start if not settings else None)
        self._jobs: deque[Callable[[], object]] = deque()

        self._source = SourcePicker(source, notices=self.notices)
        self.knobs = RandomKnobs()
        snug = {"style": {"description_width": "initial"}}
        self._seed = ipywidgets.BoundedIntText(
            max=LARGEST_SEED, description="Seed", layout={"width": "120px"}, **snug
        )
        self._preset = menu("Preset", [NO_PRESET])
        self._name = text_field("", "Its name", 120)
        self._layer = ipywidgets.IntSlider(1, min=1, description="Layer", **snug)
        self._channel = ipywidgets.IntSlider(1, min=1, description="Its channel", **snug)
        self._hear_inside = checkbox("Hear this layer")
        self._readout, self._code = Text(muted=True), Text(muted=True)
        self._run_tests = self.button("Run the slow tests", self._queue_tests)
        self.player = Player().picture_height(110)
        self.ticker = Ticker(self._do_a_job, notices=self.notices)
        self._diagram, self._inside = FigureView(FIGURE_SIZE), FigureView(FIGURE_SIZE)
        self._tests = [FigureView(FIGURE_SIZE) for _ in TESTS]

        self.bind(self._source, "source")
        self.bind(self.knobs.knobs["link"], "link")
        for name, knob in {**self.knobs.knobs, "seed": self._seed}.items():
            if name != "link":
                self.watch(knob, partial(self._move, name))
        self.watch(self._preset, self._choose_preset)
        for widget in (self._layer, self._channel, self._hear_inside):
            self.watch(widget, lambda _: self._look_inside())
        roll = self.button("Roll a seed", lambda: self.change(seed=secrets.randbelow(100_000)))
        keep = self.button("Keep preset", self._keep)
        keeping = column(
            row(self._name, keep), Keeper(self.player, self.notices).buttons(), self._code
        )
        bench = dict(zip(TEST_NAMES, self._tests, strict=True))
        self._tabs = tabs = Tabs(
            {"Layers": self._diagram, INSIDE: self._inside, **bench, "Keep": keeping}
        )
        tap = row(self._layer, self._channel, self._hear_inside).add_class("nafx-snug")
        self._earlier = EarlierWork(self, "design", self._open)
        settings = column(
            row(self._preset),
            row(self._seed, roll),
            self.knobs,
            Text(MATCHED, muted=True),
            self.notices,
        )
        results = column(
            self.player,
            self._readout,
            tabs,
            tabs.only_in(tap, "Layers", INSIDE),
            tabs.only_in(row(self._run_tests), INSIDE, *TEST_NAMES),
            tabs.pages,
        )
        body = columns(settings, results, shares=(3, 5))
        self.lay_out(self._earlier, body, self.ticker, header=[self._source])
        self.begin(Design(self._source.value, **first))
        designers["newest"] = self  # for a seed map to send its pick to

    @property
    def effect(self) -> NeuralEffect:
        return self.state.effect

    @property
    def settings(self) -> Settings:
        """The keywords of ``nafx.random_effect`` that make the current effect."""
        return dict(self.effect.info["settings"])

    def change(self, **settings: Any) -> None:
        """Move some controls from code."""
        self.edit(**_design({**self.settings, **settings}))

    def _settings_of(self, start: str | Effect | None) -> Settings:
        if isinstance(start, Effect):
            random_network_of(start)
            return start.info.get("settings", {})
        if start is not None:
            check_choice("The preset", start, {**PRESETS, **self._kept})
        return {} if start is None else {**PRESETS, **self._kept}[start]

    def _move(self, name: str, value: Any) -> None:
        settings = moved(self.settings, name, value, self.state.link)
        if settings != self.settings:
            self.edit(name if name in SLIDERS else None, **_design(settings))

    def _choose_preset(self, name: str) -> None:
        chosen = {} if name == NO_PRESET else _design(self._settings_of(name), name)
        self.edit(**{**chosen, "preset": name})

    def _open(self, work: Unfinished) -> None:
        self.edit(**_design(self._settings_of(load_effect(work.path))), **work.recordings())

    def show_state(self, state: Design, changed: set[str]) -> None:
        self.list_presets()
        if not changed & {"effect", "source"}:
            return
        self.knobs.show(self.settings)
        self._seed.value = self.settings["seed"]
        # The sound comes now, and the figures later, so that they never hold it up.
        source = playable(state.source)
        affordable_s = MOST_MULTIPLIES / (self.effect.parameter_count * self.effect.sample_rate)
        if source.duration_s > affordable_s:
            source = source.crop(0, max(affordable_s, 0.5))
            self.notices.add(f"This network is heavy, so it plays only {source.duration_s:.1f} s.")
        self._dry = source
        self._send_sound(None)
        self._show_readout("…")
        self._code.text = as_code(self.settings)
        self._jobs.clear()
        self._queue(self._check_sound, self._draw_network)
        test_frames = 2 * (impulse_for(self.effect).n_frames + TONE_FRAMES)
        if test_frames * self.effect.parameter_count < MOST_MULTIPLIES:
            self._queue_tests()
            return
        set_visible(self._run_tests, True)
        for view in (self._inside, *self._tests):
            view.clear()

    def _send_sound(self, wet: Audio | None) -> None:
        with self.showing():
            self._layer.max = self.settings["layers"]
            self._channel.max = LayerTap(self.effect, self._layer.value).out_channels
        clips = {} if wet is None else {NETWORK: wet}
        if self._hear_inside.value:
            channel = range(self._channel.value - 1, self._channel.value)
            clips[INSIDE] = LayerTap(self.effect, self._layer.value, channel)(self._dry)
        self.player.play_effect(self.effect, self._dry, clips=clips, name=NETWORK)

    def _look_inside(self) -> None:
        self._send_sound(self.player.clips[NETWORK])
        self.player.selected = INSIDE if self._hear_inside.value else NETWORK
        self._queue(self._draw_network, self._draw_inside)

    def _queue(self, *jobs: Callable[[], object]) -> None:
        self._jobs.extend(job for job in jobs if job not in self._jobs)
        self.ticker.start()

    def _queue_tests(self) -> None:
        set_visible(self._run_tests, False)
        self._queue(self._draw_inside, *(partial(self._draw_test, n) for n in range(len(TESTS))))

    def _do_a_job(self) -> bool:
        if self._jobs:
            self._jobs.popleft()()
        return bool(self._jobs)

    def _check_sound(self) -> None:
        self._earlier.keep(self.effect, self.effect.name, self.state.source)
        percent = 100 * processor_load(self.effect)
        self._show_readout(f"{percent:,.{1 if percent < 10 else 0}f} %")
        excerpt = loudest_part(self._dry, 1.0)
        fault = find_fault(loudest_part(self.player.clips[NETWORK], 1.0), excerpt)
        if fault:
            self.notices.add(FAULTS[fault], "warning")

    def _show_readout(self, load: str) -> None:
        field_ms = 1000 * (self.effect.network.context + 1) / self.effect.sample_rate
        loop = " (endless with the loop)" if self.effect.receptive_field is None else ""
        self._readout.text = (
            f"Receptive field {field_ms:,.{2 if field_ms < 10 else 0}f} ms{loop}  ·  "
            f"{self.effect.parameter_count:,} parameters  ·  Seed {self._seed.value}  ·  "
            f"Processor load {load}"
        )

    def _draw_network(self) -> None:
        draw = partial(plots.network, self.effect, layer=self._layer.value)
        self._diagram.draw(lambda ax: draw(ax=ax), alt="The network's layers and dilations")

    def _draw_inside(self) -> None:
        draw = partial(plots.layer_outputs, self.effect, self._dry, self._layer.value)
        self._inside.draw(lambda ax: draw(ax=ax), alt="The output of the chosen layer")

    def _draw_test(self, index: int) -> None:
        test, effect = TESTS[index], self.effect
        self._tests[index].draw(lambda ax: test(effect, ax=ax), alt=test.__name__.replace("_", " "))

    def list_presets(self, read: bool = False) -> None:
        """Fill the menu. With ``read``, take in what has been added to the file."""
        self._kept = read_presets(self._presets_path) if read else self._kept
        names = dict.fromkeys([NO_PRESET, *PRESETS, *self._kept, self.state.preset])
        with self.showing():
            set_options(self._preset, list(names), self.state.preset)

    def _keep(self) -> None:
        name = keep_as_preset(self, self._presets_path, self._name.value, self.settings)
        self.list_presets(read=True)
        self.amend(**_design(self.settings, name))


def keep_as_preset(panel: Editor[Any], path: Path, name: str, settings: Settings) -> str:
    """Keep the settings beside the other presets, never in place of one, and say so."""
    wanted = name.strip() or f"{settings['activation']} {settings['seed']}"
    name = keep_preset(path, wanted.replace(NO_PRESET, "none"), settings)
    taken = f', as "{wanted}" is another sound' * (name != wanted)
    panel.notices.add(f'Kept "{name}" in {path.name}{taken}.', "good")
    return name


def _design(settings: Settings, preset: object = None) -> dict[str, Any]:
    """The fields of a ``Design`` that follow from some settings, and a preset's name if any."""
    effect, fields = random_effect(**settings), {}
    if (checked := effect.info["settings"])["link_gains"]:  # Here the link moves the slider.
        level_db = checked["output_gain_db"] - checked["input_gain_db"]
        effect = random_effect(**checked | {"link_gains": False, "output_gain_db": level_db})
        fields["link"] = True
    if isinstance(preset, str):
        effect.name = f"Random {preset}" if preset in PRESETS else preset
    return {**fields, "effect": effect, "preset": preset if isinstance(preset, str) else NO_PRESET}
