"""The one way to take away what a player is playing, as a sound, an effect, a plugin or a page.

A sound, a plugin and a page sound as the player does. A model file holds the effect and its
controls alone, so a notice beside the button says how it differs from what was heard.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path

import ipywidgets

from nafx_lab.audio.io import save_audio
from nafx_lab.effects.chain.chain import Chain
from nafx_lab.effects.chain.heard import PLAYER_KNOBS, AsHeard, matching_db, player_knobs, render
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.file import save_effect
from nafx_lab.errors import NafxError, notify
from nafx_lab.formats.exporting import export_effect
from nafx_lab.formats.page.browser import pack_controls, playable
from nafx_lab.formats.page.html import write_player_page
from nafx_lab.measure.levels import peak_db
from nafx_lab.widgets.parts.download import Download
from nafx_lab.widgets.parts.layout import row
from nafx_lab.widgets.parts.notices import Notices
from nafx_lab.widgets.player import DRY, Player

SUFFIXES = {"sound": ".wav", "effect": ".nafx", "vst3": ".zip", "html": ".html", "nam": ".nam"}

_sounds_called: dict[str, list[bytes]] = {}  # the different sounds that have had each name


class Keeper:
    """Makes a player's download buttons. ``about()`` brings the player up to date if need be,
    and returns what the file's name should say besides the effect's name and its knobs."""

    def __init__(self, player: Player, notices: Notices, about: Callable[[], str] = str) -> None:
        self._player, self._notices, self._about = player, notices, about
        self.rings_out = False  # whether a sound gets its tail, which the loop cuts off
        self.page_options: dict[str, object] = {}

    def button(self, label: str, kind: str | Callable[[], str]) -> Download:
        """``kind`` is "sound", "effect", or a target of ``export_effect``."""
        chosen = kind if callable(kind) else lambda: kind
        button = Download(
            label,
            lambda: self._name(chosen()) + SUFFIXES.get(chosen(), ".json"),
            lambda path: self._write(chosen(), path),
            notices=self._notices,
        )

        def offer(_change: object = None) -> None:
            effect = self._player.effect
            button.disabled = effect is None or bool(kind != "sound" and effect.why_not_live)

        self._player.observe(offer, "effect")
        offer()
        return button

    def buttons(self) -> ipywidgets.HBox:
        """One for each of the four kinds that any effect can be."""
        return row(
            self.button("Download the audio", "sound"),
            self.button("Download the effect", "effect"),
            self.button("Download as a plugin", "vst3"),
            self.button("Download as a web page", "html"),
        )

    def _name(self, kind: str) -> str:
        about, player = self._about(), self._player
        if player.effect is None:
            raise NafxError("There is no effect to download yet.")
        effect, source = player.effect, player.clips[DRY]
        moved = player.controls != pack_controls(effect.control_values(None))
        place = " ".join(f"{value:.3g}" for value in player.controls)
        words = [effect.name, about, f"at {place}" * (moved and len(effect.controls) <= 4)]
        words += [f"on {Path(source.name).stem}" * (kind == "sound" and bool(source.name))]
        name = ", ".join(filter(None, words))
        program = player._effect.get("program", {})
        sound = hashlib.sha256(repr((player.settings, player.match_levels)).encode())
        for data in (program.get("weights", b""), player.output().samples.tobytes()):
            sound.update(data)
        known = _sounds_called.setdefault(name, [])
        known += [sound.digest()] * (sound.digest() not in known)
        number = known.index(sound.digest()) + 1
        return name if number == 1 else f"{name}, version {number}"

    def _write(self, kind: str, path: Path) -> None:
        player, settings = self._player, self._player.settings
        assert player.effect is not None
        effect, source = player.effect, player.clips[DRY]
        if kind == "sound":
            save_audio(player.heard(whole=True, tail=self.rings_out), path)
        elif kind == "vst3":
            export_effect(self.as_heard(), path, "vst3")
        elif kind == "html":
            settings["match_levels"] = player.match_levels
            write_player_page(effect, path, source, settings, **self.page_options)  # type: ignore[arg-type]
        else:
            standing = effect.with_controls(player.controls)
            if kind == "effect":
                save_effect(standing, path)
            else:
                export_effect(standing, path, kind)
            self._tell_differences(effect)

    def as_heard(self) -> Effect:
        """An effect whose stream sounds as the player does, with the gains that its source gets."""
        player = self._player
        effect, source = player.steady_effect(), playable(player.clips[DRY])
        wet_db, trim_db = player.gains_db()
        if player.mix < 1:
            wet_db = matching_db(render(effect, source, **{**player.settings, "mix": 1}), source)
        effect, turned = effect.with_controls(player.controls), self._turned()
        is_safe = isinstance(effect, Chain) and effect.dc_block and effect.limiter
        if is_safe and not turned and abs(wet_db + trim_db) < 0.1:
            return effect
        return AsHeard(effect, turned, wet_db, trim_db)

    def _turned(self) -> dict[str, float]:
        settings = self._player.settings
        return {k: settings[k] for k, knob in PLAYER_KNOBS.items() if settings[k] != knob.default}

    def _tell_differences(self, effect: Effect) -> None:
        player = self._player
        if left_out := [player_knobs(effect)[key].name for key in self._turned()]:
            notify(f"This file cannot hold {' or '.join(left_out)}. A plugin or a page can.")
        own = render(player.steady_effect(), playable(player.clips[DRY]), controls=player.controls)
        louder_db, offset = -matching_db(own, player.heard()), abs(own.samples.mean(axis=1)).max()
        if louder_db > 1 or peak_db(own) > 0.1 or offset > 0.05:
            dc = f", with a DC offset of {offset:.2g}" * bool(offset > 0.05)
            self._notices.add(
                f"This file keeps the effect's own level: {louder_db:+.0f} dB from what you hear, "
                f"peaking at {peak_db(own):+.0f} dBFS{dc}. A plugin has the level that you hear.",
                "warning" if peak_db(own) > 0.1 or dc else "info",
            )
