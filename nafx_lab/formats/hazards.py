"""What an exported effect could do to ears and speakers, with no player of ours to guard them."""

from collections.abc import Sequence

import numpy as np

from nafx_lab.audio.examples import example
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.rendering import excess_level
from nafx_lab.engine.stream import Stream

TOO_MUCH_DC = 0.03
CLICK = 0.003  # -50 dBFS: even out of silence, a smaller one is hard to notice.
SILENCE_S, PLAYING_S = 0.25, 1.0


def find_hazards(
    effect: Effect, controls: Sequence[float] | None, *, plays_itself: bool
) -> list[str]:
    """Notices, from playing silence and then a guitar. Usually there are none.

    An export that ``plays_itself`` starts as a stream does. Other makers' plugins have their own
    ways to start, and cannot hold a chain.
    """
    stream = Stream(*effect.program(), effect.control_values(controls))
    quiet = stream.latency_samples + round(SILENCE_S * effect.sample_rate)
    guitar = example("guitar").crop(0, PLAYING_S).resample(effect.sample_rate).samples
    at_rest, playing = np.split(stream.process(np.pad(guitar, [(0, 0), (quiet, 0)])), [quiet], 1)
    hazard = excess_level(playing)
    offset = np.abs([playing.mean(axis=1), at_rest[:, -1]]).max()
    if not hazard and offset > TOO_MUCH_DC:
        hazard = f"has a DC offset of {offset:.2g}"
    if not hazard and plays_itself and (click := _click(at_rest)) > CLICK:
        return [
            f"{effect.name} starts with a click of {20 * np.log10(click):.0f} dBFS, even on "
            "silence, and is exported as it is. Export nafx.Chain([effect]) instead, which lets "
            "it settle unheard."
        ]
    cure = ", or export nafx.Chain([effect]), which sets the level, removes DC and limits"
    advice = f"Turn your speakers down{cure if plays_itself else ' before you play it'}."
    return [f"{effect.name} {hazard}, and is exported as it is. {advice}"] if hazard else []


def _click(at_rest: np.ndarray) -> float:
    """How far it starts from where it comes to rest, less any hiss or hum that never ends."""
    end = at_rest[:, -at_rest.shape[1] // 8 :]
    return float(
        np.abs(at_rest - end.mean(axis=1, keepdims=True)).max() - np.ptp(end, axis=1).max()
    )
