"""The controls of a random network, as in the paper's plugin."""

from collections.abc import Callable
from typing import Any

import ipywidgets

from nafx_lab.effects.random import DEFAULTS
from nafx_lab.layers.draws import INITIALISATIONS
from nafx_lab.layers.echo_loop import MAX_FEEDBACK
from nafx_lab.models.random_net import ACTIVATIONS, receptive_field
from nafx_lab.settings import MAX_RECEPTIVE_FIELD_S
from nafx_lab.widgets.parts.layout import checkbox, menu, row

Settings = dict[str, Any]

# name -> (label, lowest, highest, step)
SLIDERS: dict[str, tuple[str, float, float, float]] = {
    "layers": ("Layers", 1, 24, 1),
    "kernel_size": ("Kernel size", 1, 64, 1),
    "channels": ("Channels", 1, 64, 1),
    "dilation_growth": ("Dilation growth", 1, 4, 1),
    "input_gain_db": ("Input (dB)", -24, 24, 0.5),
    "output_gain_db": ("Output (dB)", -24, 24, 0.5),
    "feedback": ("Feedback", 0, MAX_FEEDBACK, 0.01),
    "feedback_ms": ("Delay (ms)", 5, 1000, 5),
}
DECIMALS = 6  # A slider that is shown sends its value back with a rounding error.
SHAPE = ("layers", "kernel_size", "dilation_growth")  # These set the receptive field.
ROUTINGS = {
    "Each channel alone": (1, 1),
    "Mono to stereo": (1, 2),
    "Cross-channel stereo": (2, 2),
    "Stereo to mono": (2, 1),
}


class RandomKnobs(ipywidgets.VBox):
    """Calls ``on_change(name)`` once for each of the user's moves, and never for its own."""

    def __init__(self, on_change: Callable[[str], object]) -> None:
        super().__init__()
        self.add_class("nafx-column")
        self._on_change, self._busy = on_change, False
        self._sample_rate = DEFAULTS["sample_rate"]
        self.knobs: dict[str, Any] = {name: _slider(name) for name in SLIDERS} | {
            "activation": menu("Activation", list(ACTIVATIONS)),
            "init": menu("Initialisation", list(INITIALISATIONS)),
            "bias": checkbox("Bias"),
            "depthwise": checkbox("Depthwise"),
            "routing": menu("Routing", list(ROUTINGS)),
            "link": checkbox("Link the gains"),
            "recurrent": checkbox("Recurrent path"),
        }
        for name, knob in self.knobs.items():
            knob.observe(lambda change, name=name: self._moved(name, change), "value")

        self.layout.grid_gap = "2px"
        lines = (
            "layers, kernel_size, channels, dilation_growth, activation bias, init, "
            "routing depthwise, input_gain_db, output_gain_db, link recurrent, feedback, "
            "feedback_ms"
        )
        self.children = [row(*map(self.knobs.get, line.split())) for line in lines.split(",")]

    @property
    def settings(self) -> Settings:
        """The keywords of `random_effect`, all but the seed."""
        settings = {name: knob.value for name, knob in self.knobs.items() if name in DEFAULTS}
        settings |= {name: round(settings[name], DECIMALS) for name in SLIDERS}
        settings["in_channels"], settings["out_channels"] = ROUTINGS[self.knobs["routing"].value]
        return {**settings, "sample_rate": self._sample_rate}

    @settings.setter
    def settings(self, settings: Settings) -> None:
        values = {**DEFAULTS, **settings}
        if values["link_gains"]:  # Here the link moves the slider, so fold it into the gain.
            values["output_gain_db"] -= values["input_gain_db"]
            values["link"] = True
        widths = (values["in_channels"], values["out_channels"])
        values["routing"] = next(name for name, known in ROUTINGS.items() if known == widths)
        self._sample_rate, self._busy = values["sample_rate"], True
        try:
            for name, knob in self.knobs.items():
                if name in SLIDERS:  # Code may go past a slider's usual ends.
                    _, low, high, _ = SLIDERS[name]
                    knob.min, knob.max = min(low, values[name]), max(high, values[name])
                knob.value = values.get(name, knob.value)
            self._set_end_stops()
        finally:
            self._busy = False

    def _moved(self, name: str, change: Any) -> None:
        if self._busy or (name in SLIDERS and not round(change.new - change.old, DECIMALS)):
            return
        self._busy = True
        try:
            if self.knobs["link"].value and name.endswith("_gain_db"):
                other = "output_gain_db" if name == "input_gain_db" else "input_gain_db"
                self.knobs[other].value -= change.new - change.old
            self._set_end_stops()
        finally:
            self._busy = False
        if name != "link":
            self._on_change(name)

    def _set_end_stops(self) -> None:
        """Let each slider go only as far as the others leave room for."""
        shape = {name: self.knobs[name].value for name in SHAPE}
        most_frames = MAX_RECEPTIVE_FIELD_S * self._sample_rate
        for name, value in shape.items():
            allowed = [
                further
                for further in range(value, int(SLIDERS[name][2]) + 1)
                if receptive_field(**{**shape, name: further}) <= most_frames
            ]
            self.knobs[name].max = max(allowed, default=value)
        for name in ("feedback", "feedback_ms"):
            self.knobs[name].disabled = not self.knobs["recurrent"].value


def _slider(name: str) -> ipywidgets.Widget:
    label, low, high, step = SLIDERS[name]
    kind = ipywidgets.IntSlider if isinstance(DEFAULTS[name], int) else ipywidgets.FloatSlider
    looks = {"style": {"description_width": "104px"}}
    shown = {"readout_format": "d" if step >= 1 else ".1f" if step >= 0.1 else ".2f"}
    return kind(DEFAULTS[name], min=low, max=high, step=step, description=label, **looks, **shown)


def as_code(settings: Settings) -> str:
    """The call that makes this effect, with what is at its default left out."""
    given = [
        f"{name}={settings[name]!r}".replace("'", '"')
        for name, default in DEFAULTS.items()
        if settings.get(name, default) != default or name == "seed"
    ]
    return f"nafx.random_effect({', '.join(given)})"
