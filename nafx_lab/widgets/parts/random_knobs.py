"""The controls of a random network, as in the paper's plugin."""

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
    """A control for each setting. ``show`` sets them, and ``moved`` says what a move asks for."""

    def __init__(self) -> None:
        super().__init__()
        self.add_class("nafx-column")
        self.knobs: dict[str, Any] = {name: _slider(name) for name in SLIDERS} | {
            "activation": menu("Activation", list(ACTIVATIONS)),
            "init": menu("Initialisation", list(INITIALISATIONS)),
            "bias": checkbox("Bias"),
            "depthwise": checkbox("Depthwise"),
            "routing": menu("Routing", list(ROUTINGS)),
            "link": checkbox("Link the gains"),
            "recurrent": checkbox("Recurrent path"),
        }
        self.layout.grid_gap = "2px"
        lines = (
            "layers, kernel_size, channels, dilation_growth, activation bias, init, "
            "routing depthwise, input_gain_db, output_gain_db, link recurrent, feedback, "
            "feedback_ms"
        )
        self.children = [row(*map(self.knobs.get, line.split())) for line in lines.split(",")]

    def show(self, settings: Settings) -> None:
        widths = (settings["in_channels"], settings["out_channels"])
        routing = next(name for name, known in ROUTINGS.items() if known == widths)
        shape = {name: settings[name] for name in SHAPE}
        most_frames = MAX_RECEPTIVE_FIELD_S * settings["sample_rate"]
        for name, value in {**settings, "routing": routing}.items():
            if name in SLIDERS:
                _, low, high, _ = SLIDERS[name]
                if name in SHAPE:  # Each goes only as far as the others leave room for.
                    further = range(value, int(high) + 1)
                    fits = (
                        n for n in further if receptive_field(**{**shape, name: n}) <= most_frames
                    )
                    high = max(fits, default=value)
                # Code may go past a slider's usual ends.
                self.knobs[name].min, self.knobs[name].max = min(low, value), max(high, value)
            if name in self.knobs:
                self.knobs[name].value = value
        for name in ("feedback", "feedback_ms"):
            self.knobs[name].disabled = not settings["recurrent"]


def moved(settings: Settings, name: str, value: Any, link: bool) -> Settings:
    """The settings after one control has moved. With ``link``, one gain takes the other along."""
    if name == "routing":
        return settings | dict(zip(("in_channels", "out_channels"), ROUTINGS[value], strict=True))
    changes = {name: round(value, DECIMALS) if name in SLIDERS else value}
    if link and name.endswith("_gain_db"):
        other = "output_gain_db" if name == "input_gain_db" else "input_gain_db"
        changes[other] = round(settings[other] - value + settings[name], DECIMALS)
    return settings | changes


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
