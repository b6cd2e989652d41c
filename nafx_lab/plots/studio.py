"""A picture of each stage of a fitted chain, and of the error around its knobs.

All are drawn from what the stages do to test signals, so they follow a knob that was turned.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from nafx_lab.audio.blocks import excerpt, to_db, window_powers
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.effects.chain.chain import Chain
from nafx_lab.effects.chain.stage import Stage
from nafx_lab.errors import NafxError, check_choice, check_count, notify
from nafx_lab.measure.distances import mrstft
from nafx_lab.plots.decays import decay
from nafx_lab.plots.style import BLUE, GREY, RED, axes_or_new, colour, finish, plain_log_ticks

SHOWN_S = 4.0
SIDES = ("Left", "Right")


def _play(stage: Stage, samples: np.ndarray, tail: bool = False) -> np.ndarray:
    return stage.effect(Audio(samples, stage.effect.sample_rate), stage.controls, tail=tail).samples


def _frequency_response(stage: Stage, heard: Audio, ax: Axes) -> None:
    rate = stage.effect.sample_rate
    hz = np.geomspace(20, min(20_000, 0.45 * rate), 400)
    levels_db = to_db(np.abs(np.fft.rfft(_play(stage, np.eye(1, rate))[0])) ** 2)
    ax.semilogx(hz, shown := np.interp(hz, np.arange(len(levels_db)), levels_db), color=BLUE)
    ax.set(xlim=(hz[0], hz[-1]), ylim=(max(shown.min(), shown.max() - 40) - 3, shown.max() + 3))
    plain_log_ticks(ax.xaxis, [1])
    finish(ax, "Frequency (Hz)", "Gain (dB)")


def _level_curve(stage: Stage, heard: Audio, ax: Axes) -> None:
    levels_db, frames = np.arange(-70, 1, 2.0), stage.effect.sample_rate // 2
    y = _play(stage, np.repeat(10 ** (levels_db / 20), frames))[0, frames - 1 :: frames]
    ax.plot(levels_db, levels_db + to_db(y[0] ** 2) - levels_db[0], ":", color=GREY)
    ax.plot(levels_db, to_db(y**2), color=BLUE)
    finish(ax, "Steady level in (dBFS)", "Level out (dBFS)")


def _gain_over_time(stage: Stage, heard: Audio, ax: Axes) -> None:
    window = heard.sample_rate // 200
    before, after = (
        window_powers(x[0], window) for x in (heard.samples, _play(stage, heard.samples))
    )
    gain_db = np.where(before > 1e-12, to_db(after) - to_db(before), np.nan)
    ax.plot(np.arange(len(gain_db)) * window / heard.sample_rate, gain_db, color=BLUE)
    finish(ax, "Time (s)", "Gain (dB)")


def _transfer_curve(stage: Stage, heard: Audio, ax: Axes) -> None:
    x = np.linspace(-1, 1, 801) * np.abs(heard.samples).max(initial=1e-3)
    ax.plot(x[40:], _play(stage, x)[0, 40:], color=BLUE)
    finish(ax, "Sample in", "Sample out")


def _taps(stage: Stage, heard: Audio, ax: Axes) -> None:
    rate, sides = stage.effect.sample_rate, _play(stage, np.eye(1, 1), tail=True)
    frames = (stage.controls or [0])[0] * rate / 1000
    starts = np.arange(0, sides.shape[1], frames)[:12]
    for n, side in enumerate(sides):  # A dull echo is spread out, so each is summed.
        heights = np.add.reduceat(side, np.maximum(starts - 4, 0).astype(int))
        label = SIDES[n] if len(sides) == 2 else ""
        ax.vlines(1000 * starts / rate, 0, heights, color=colour(n), label=label)
        ax.plot(1000 * starts / rate, heights, "o", color=colour(n), markersize=4)
    finish(ax, "Time (ms)", "Height of each echo")


def _decay(stage: Stage, heard: Audio, ax: Axes) -> None:
    rate, response = stage.effect.sample_rate, _play(stage, np.eye(1, 1), tail=True)
    if response.shape[1] < rate / 10:  # Too short to have a decay, it is a filter.
        return _frequency_response(stage, heard, ax)
    response[:, : rate // 500] = 0  # the direct sound
    decay({"Tail, all frequencies": Audio(response, rate)}, ax=ax)


# By ``stage.effect.info["kind"]``: what draws (the stage, the sound that it hears, axes).
PICTURES: dict[str, tuple[Callable[[Stage, Audio, Axes], None], ...]] = {
    "equaliser": (_frequency_response,),
    "compressor": (_level_curve, _gain_over_time),
    "drive": (_transfer_curve,),
    "echo": (_taps,),
    "reverb": (_decay,),
    "response": (_decay,),
    "network": (_gain_over_time,),
}


def stages(chain: Chain, dry: AudioLike) -> list[Axes]:
    """Draw what each stage of a chain from ``fit_chain`` does, as it plays the start of ``dry``.

    An equaliser shows its curve; a compressor its curve, and its gain over time; a drive its
    transfer curve; an echo its taps; and a reverb its energy decay curve.

    >>> import numpy as np, nafx_lab as nafx
    >>> dry = nafx.example("guitar").crop(0, 2).resample(16_000)
    >>> wet = dry.with_samples(np.tanh(8 * dry.samples) / 2)
    >>> chain = nafx.fit_chain(dry, wet, progress=False)
    >>> [ax.get_title() for ax in nafx.plots.stages(chain, dry)]
    ['1. Drive']
    """
    import matplotlib.pyplot as plt

    own = list(getattr(chain, "stages", ()))
    pictures = [
        (n, d) for n, s in enumerate(own) for d in PICTURES.get(s.effect.info.get("kind", ""), ())
    ]
    if not pictures:
        if "stages" not in getattr(chain, "info", {}):
            raise NafxError("This needs a chain from nafx.fit_chain.")
        notify("The fit found no stage, so there is nothing to draw.")
        return []
    audio = as_audio(dry)
    heard = list(
        chain.taps(
            audio.crop(0, min(SHOWN_S, audio.duration_s)).resample(chain.sample_rate)
        ).items()
    )
    columns = 2 if len(pictures) == 4 else min(len(pictures), 3)
    rows = -(-len(pictures) // columns)
    figure, axes = plt.figure(figsize=(3.6 * columns, 2.7 * rows), layout="constrained"), []
    for place, (n, draw) in enumerate(pictures, 1):
        axes.append(figure.add_subplot(rows, columns, place, title=heard[n + 1][0]))
        draw(own[n], heard[n][1], axes[-1])
    return axes


def knob_errors(
    chain: Chain,
    dry: AudioLike,
    wet: AudioLike,
    x: tuple[int, str],
    y: tuple[int, str],
    *,
    points: int = 15,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fitted chain's error against two of its knobs, and the path that fitting took.

    ``x`` and ``y`` are each a stage's number, from 0, and a knob's name. The other knobs stay
    where they are. The error is that of the first seconds, at the best level.

    >>> import numpy as np, nafx_lab as nafx
    >>> dry = nafx.example("guitar").crop(0, 2).resample(16_000)
    >>> wet = dry.with_samples(np.tanh(8 * dry.samples) / 2)
    >>> chain = nafx.fit_chain(dry, wet, progress=False)
    >>> ax = nafx.plots.knob_errors(chain, dry, wet, (0, "drive_db"), (0, "mix"), points=5)
    """
    if "stages" not in chain.info:
        raise NafxError("This needs a chain as nafx.fit_chain returned it.")
    (across, xs, x_path), (up, ys, y_path) = (
        _axis(chain, *knob, check_count("points", points, 2, 101)) for knob in (x, y)
    )
    rate, shift = chain.sample_rate, chain.info["takes"][0]["shift_samples"]
    heard, wanted = (as_audio(each).resample(rate).samples for each in (dry, wet))
    frames = min(heard.shape[1], wanted.shape[1] - shift, round(SHOWN_S * rate))
    audio = Audio(heard[: chain.in_channels, :frames], rate)
    wanted = excerpt(wanted[: chain.out_channels], shift, frames)
    player, controls = chain._for_renders(len(xs) * len(ys)), chain.control_values(None)
    is_spectral = chain.info["measure"] == "spectral loss"

    errors = np.empty((len(ys), len(xs)))
    for row, column in np.ndindex(errors.shape):
        controls[[across, up]] = xs[column], ys[row]
        got = player._render(audio, controls, tail=False).astype(float)
        if is_spectral:
            got *= wanted.std() / (got.std() + 1e-30)
            errors[row, column] = mrstft(Audio(got, rate), Audio(wanted, rate))
        else:
            matched = (got * wanted).sum() ** 2 / (
                (got**2).sum() * (wanted.astype(float) ** 2).sum() + 1e-30
            )
            errors[row, column] = 1 - matched

    ax = axes_or_new(ax, 6.0, 4.0)
    errors = np.maximum(errors, max(1e-4 * errors.max(), 1e-12))
    mesh = ax.pcolormesh(xs, ys, errors, norm=None if is_spectral else LogNorm(), shading="nearest")
    ax.figure.colorbar(mesh, ax=ax, label="Spectral loss" if is_spectral else "ESR")
    ax.plot(x_path, y_path, ".-", color="white", linewidth=1, label="The path of the fit")
    ax.plot(x_path[-1], y_path[-1], "*", color=RED, markersize=12, label="Its end")
    ax.legend(loc="upper right", fontsize="small", facecolor="0.6")
    ax.set(xlabel=chain.controls[across].name, ylabel=chain.controls[up].name)
    return ax


def _axis(
    chain: Chain, stage: int, name: str, points: int
) -> tuple[int, np.ndarray, Sequence[Any]]:
    """The knob's place among the controls, the values to try, and its path."""
    note = chain.info["stages"][check_count("The stage", stage, 0, len(chain) - 1)]
    check_choice(f"A knob of stage {stage}", name, note["knobs"])
    index = chain.control_index(stage, list(note["knobs"]).index(name))
    knob, path = chain.controls[index], [*note["path"][name], note["knobs"][name]]
    span = 10 if name.endswith("_db") else 0.3 if knob.high <= 1.5 else 0.5 * path[-1]
    low, high = max(min(path) - span, knob.low), min(max(path) + span, knob.high)
    values = np.linspace(low, high, points)
    values[np.abs(values - path[-1]).argmin()] = path[-1]  # An echo's well is too narrow to hit.
    return index, values, path
