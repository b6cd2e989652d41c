"""Any effect, played live on a loop, an upload or the microphone."""

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike
from nafx_lab.effects.chain.chain import Chain
from nafx_lab.effects.effect import Effect
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.keeping import Keeper
from nafx_lab.widgets.parts.listening import Playing, checked_controls, listening_knobs
from nafx_lab.widgets.parts.sources import SourcePicker
from nafx_lab.widgets.player import Player


class Live(Editor[Playing]):
    """Play an effect in the browser, turn its knobs, and record.

    ``source`` is an Audio, a path or an example's name. ``.take`` is the last recording as it
    was heard, ``.dry_take`` what went in, and setting ``.effect`` crossfades to another.

    >>> import nafx_lab as nafx
    >>> live = nafx.widgets.Live(nafx.random_effect(seed=1), "bass")
    >>> live.effect = nafx.random_effect(seed=2)
    """

    def __init__(self, effect: Effect, source: AudioLike = "guitar") -> None:
        super().__init__()
        # A chain looks after the level itself, and matching it again would undo its master.
        self.player = Player(match_levels=not isinstance(effect, Chain)).picture_height(150)
        self._source = SourcePicker(source, notices=self.notices)
        self.bind(self._source, "source")
        downloads = Keeper(self.player, self.notices).buttons()
        knobs = listening_knobs(self, self.player)
        self.lay_out(self.player, knobs, downloads, header=[self._source])
        self.begin(Playing(effect, self._source.value, checked_controls(effect)))

    @property
    def effect(self) -> Effect:
        return self.state.effect

    @effect.setter
    def effect(self, effect: Effect) -> None:
        self.edit(effect=effect, controls=checked_controls(effect))

    @property
    def controls(self) -> tuple[float, ...]:
        return self.state.controls

    @controls.setter
    def controls(self, values: tuple[float, ...]) -> None:
        self.edit(controls=checked_controls(self.effect, values))

    @property
    def take(self) -> Audio | None:
        return self.player.take

    @property
    def dry_take(self) -> Audio | None:
        return self.player.dry_take

    def show_state(self, state: Playing, changed: set[str]) -> None:
        if changed & {"effect", "source"}:
            self.player.play_effect(state.effect, state.source, state.controls)
        self._title.text = state.effect.name
