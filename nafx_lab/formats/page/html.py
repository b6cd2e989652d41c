"""One web page that plays an effect: from disk, with no Python and no network."""

import base64
import html
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from string import Template
from typing import Any

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import as_source
from nafx_lab.audio.io import AudioLike
from nafx_lab.effects.chain.chain import Chain, with_steady_gains
from nafx_lab.effects.chain.heard import PLAYER_KNOBS, player_knobs, render
from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError
from nafx_lab.explore.control_map import control_map
from nafx_lab.explore.measures import first_measure
from nafx_lab.explore.responses import loudest_part
from nafx_lab.files import PathLike, write_atomically
from nafx_lab.formats.page.browser import (
    pack_clip,
    pack_controls,
    pack_effect,
    pack_grid,
    pack_knobs,
    playable,
    playback_rate,
)
from nafx_lab.web import bundle

MAP_EXCERPT_S = 1.5


def write_page(
    effect: Effect,
    path: PathLike,
    *,
    audio: AudioLike = "guitar",
    controls: Sequence[float] | None = None,
    measure: str | Callable[[Audio], float] | None = None,
    points: int = 11,
) -> Path:
    """Write the effect, a loop of ``audio``, its knobs, and a map of ``measure`` over two knobs."""
    settings = {key: knob.default for key, knob in PLAYER_KNOBS.items()} | {
        "controls": pack_controls(effect.control_values(controls)),
        "tail": False,
        "match_levels": not isinstance(effect, Chain),  # Matching would undo a chain's master.
    }
    return write_player_page(effect, path, as_source(audio), settings, measure, points)


def write_player_page(
    effect: Effect,
    path: PathLike,
    source: Audio,
    settings: dict[str, Any],
    measure: str | Callable[[Audio], float] | None = None,
    points: int = 11,
    plane: Sequence[int] | None = None,
) -> Path:
    """``settings`` are the player's: the keywords of ``render``, and "match_levels"."""
    if effect.why_not_live:
        raise NafxError(effect.why_not_live)
    rate, dry = playback_rate(effect.sample_rate), playable(source).resample(effect.sample_rate)
    cards, values = pack_knobs(effect), list(settings["controls"])
    working = [knob for card in cards if not card.get("bypass") for knob in card["knobs"]]
    working.sort(key=lambda knob: knob["index"])
    if isinstance(effect, Chain):
        effect, values = _with_switches(effect, cards, values)
    effect = with_steady_gains(effect, dry, values)
    knobs = player_knobs(effect).items()
    if turned := [{**asdict(knob), "trait": k} for k, knob in knobs if settings[k] != knob.default]:
        cards.append({"title": "Player", "knobs": turned})
    rendered_for = {key: settings[key] for key in (*PLAYER_KNOBS, "tail")}
    rendered_for["controls"] = values
    wet = pack_clip("Effect", render(effect, dry, **rendered_for), rate)
    player = {  # the traits of widgets/player.py
        **settings,
        "rendered_for": rendered_for,
        "selected": "Effect",
        "playing": False,
        "pictures": True,
        "_clips": [pack_clip("Dry", source, rate)],
        "_rendered": {**wet, "mixed": settings["mix"] < 1},
        "_effect": pack_effect("Effect", effect, rate),
        "_gains_db": [],
        "_knobs": cards,
        "_takes": [],
        "_notices": [],
    }
    heatmap, hint = None, ""
    if working:
        grid = control_map(
            effect,
            loudest_part(dry, MAP_EXCERPT_S),
            measure or first_measure(effect),
            points=points,
            plane=plane or [knob["index"] for knob in working[:2]],
            controls=values,
        )
        heatmap = pack_grid(grid)
        hint = "Drag across the map, or use the arrow keys, to hear other settings."
    state = json.dumps({"player": player, "map": heatmap}, default=_as_base64)
    page = Template((bundle.FOLDER / "page/page.html").read_text(encoding="utf-8")).substitute(
        name=html.escape(effect.name),
        facts=f"{effect.parameter_count:,} parameters at {effect.sample_rate} Hz",
        hint=hint,
        style=bundle.stylesheet(),
        state=state.replace("<", "\\u003c"),  # so that no name can close the script element
        script=bundle.script("page/page.js"),
    )
    with write_atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)


def _with_switches(
    chain: Chain, cards: list[dict[str, Any]], values: list[float]
) -> tuple[Chain, list[float]]:
    """A page cannot build another program, so there Bypass holds a stage's blend and level at 0.

    Returns the chain with every stage in it, and its controls with the bypassed stages so held.
    """
    stages, values = list(chain.stages), list(values)
    for n, (stage, card) in enumerate(zip(chain.stages, cards, strict=False)):
        if stage.effect.why_not_live:  # It is bypassed, or there would be no page.
            continue
        stages[n] = replace(stage, bypass=False)
        card["held_at_zero"] = [chain.control_index(n, key) for key in ("blend", "level_db")]
        for index in card["held_at_zero"] * stage.bypass:
            values[index] = 0.0
    switched = chain.replace(stages=stages)
    switched._calibration = chain._calibration if chain._is_calibrated else None
    return switched, values


def _as_base64(data: Any) -> dict[str, str]:
    return {"base64": base64.b64encode(data).decode()}
