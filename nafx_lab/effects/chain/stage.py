"""One place on a pedalboard: an effect, and the knobs around it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from nafx_lab.effects.cabinet import Cabinet
from nafx_lab.effects.chain.safety import remove_dc, without_nan
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.errors import NafxError, check_number

OPEN_HZ = 20_000.0  # A low-pass turned this far up is out of the way altogether.

Knobs = dict[int | str, Signal]

STAGE_KNOBS = {
    "lowpass_hz": Control("Low-pass (Hz)", 200.0, OPEN_HZ),
    "gain_db": Control("Gain (dB)", -36.0, 36.0),
    "blend": Control("Blend", 0.0, 1.0),
    "level_db": Control("Level (dB)", -36.0, 36.0),
}


@dataclass(frozen=True)
class Stage:
    """An effect in a ``Chain``. In the order in which the sound meets them:

    ``lowpass_hz`` takes hiss away before the effect can amplify it; ``gain_db`` drives the effect
    harder or softer; ``controls`` are the effect's own; ``blend`` goes from dry (0) to wet (1);
    and ``level_db`` sets the level that the next stage gets.

    >>> import nafx_lab as nafx
    >>> nafx.Chain([Stage(nafx.classic.Fuzz(), gain_db=6, blend=0.5)]).stages[0].blend
    0.5
    """

    effect: Effect
    _: KW_ONLY
    controls: Sequence[float] | None = None
    bypass: bool = False
    lowpass_hz: float = OPEN_HZ
    gain_db: float = 0.0
    blend: float = 1.0
    level_db: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.effect, Effect):
            raise NafxError(
                f"A stage needs an Effect, not a {type(self.effect).__name__}. Open a model file "
                "with nafx.load_effect(path), and an impulse response with nafx.Cabinet(path)."
            )
        # Plain Python values, whatever came in, so that a file can hold them.
        settings = knob_values(self, STAGE_KNOBS)
        values = tuple(self.effect.control_values(self.controls).tolist())
        for name, value in {**settings, "controls": values, "bypass": bool(self.bypass)}.items():
            object.__setattr__(self, name, value)

    def knobs(self) -> dict[int | str, Control]:
        """The effect's controls by number and the stage's by name, each standing as it is set."""
        own = enumerate(zip(self.effect.controls, self.controls or (), strict=True))
        return {
            **{n: replace(control, default=value) for n, (control, value) in own},
            **{key: replace(knob, default=getattr(self, key)) for key, knob in STAGE_KNOBS.items()},
        }


def knob_values(owner: object, knobs: dict[str, Control]) -> dict[str, float]:
    """The attributes of ``owner`` that ``knobs`` names, refused if out of range."""
    return {key: check_number(key, getattr(owner, key), k.low, k.high) for key, k in knobs.items()}


def lowpass(p: Program, x: Signal, cutoff_hz: Signal, q: Signal | float = 0.5**0.5) -> Signal:
    """A second-order low-pass that fades out over the last 1 kHz of its knob."""
    amount = p.clip((OPEN_HZ - cutoff_hz) / 1000, 0, 1)
    return amount * p.filter(x, "lowpass", cutoff_hz, q) + (1 - amount) * x


def lower_wet(
    p: Program,
    stage: Stage,
    x: Signal,
    knobs: Knobs,
    drive_db: Signal | float,
    makeup_db: Signal | float,
    dc_block: bool,
) -> Signal:
    """A stage up to its blend. The drive comes off again, so it changes the tone only."""
    own = [knobs[n] for n in range(len(stage.effect.controls))]
    driven = lowpass(p, x, knobs["lowpass_hz"]) * p.db_to_gain(knobs["gain_db"] + drive_db)
    wet = apply(p, stage.effect, driven, p.concat(*own) if own else p.slice(x, 0, 0))
    wet = without_nan(p, wet, 1e30)
    if dc_block:  # An offset would bias the next stage, and count as loudness.
        wet = remove_dc(p, wet)
    (gain_db,) = p.together(makeup_db - drive_db)
    return p.clip(wet * p.db_to_gain(gain_db), -1e15, 1e15)


def apply(p: Program, effect: Effect, x: Signal, controls: Signal) -> Signal:
    """``effect`` at its own rate, on one channel or two. A mono effect runs once for each."""

    def build(x: Signal) -> Signal:
        if effect.in_channels == effect.out_channels == 1:
            return p.concat(*(effect.lower(p, channel, controls) for channel in p.split(x)))
        return effect.lower(p, with_channels(p, x, effect.in_channels), controls)

    return build(x) if isinstance(effect, Cabinet) else p.at_rate(x, effect.sample_rate, build)


def with_channels(p: Program, x: Signal, channels: int) -> Signal:
    """``x`` as it is if it has that many channels, and otherwise its mean in each."""
    if x.channels == channels:
        return x
    return p.mix(x, np.full((channels, x.channels), 1 / x.channels))
