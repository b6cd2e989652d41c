"""One measure of an effect's sound at every point of a grid of control settings."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.cores import usable_cores
from nafx_lab.effects.effect import Control, Effect, check_effect
from nafx_lab.errors import NafxError, NafxWarning, check_count, check_number, notify
from nafx_lab.explore.measures import find_measure
from nafx_lab.explore.orderliness import Orderliness
from nafx_lab.explore.probes import tone_for
from nafx_lab.explore.responses import impulse_for, loudest_part

MAX_POINTS = 101
MOST_WORKERS = 8  # Each holds one rendered clip.
SKETCH_S = 0.5  # The first picture hears only this much of the audio...
SKETCH_POINTS = 25  # ...at this many points.

Index = tuple[int, ...]


class ControlMap:
    """A control map that fills in from coarse to fine, a slice of work at a time.

    `control_map` describes the arguments and returns a finished one.

    Attributes:
        axes: The settings of each mapped control. An effect with one control has one axis.
        values: ``values[i, j]`` is the measure at ``controls_at(i, j)``. It is NaN where the
            measure does not exist, and where the point has not been reached yet.
        measured: Which points have been reached.
        label: The measure's name and unit.
    """

    def __init__(
        self,
        effect: Effect,
        audio: AudioLike | None = None,
        measure: str | Callable[[Audio], float] = "loudness",
        *,
        points: int = 21,
        span: float = 5.0,
        plane: Sequence[int] | None = None,
        controls: Sequence[float] | None = None,
    ) -> None:
        check_count("points", points, 2, MAX_POINTS)
        check_number("span", span, 1e-6)
        self.effect = check_effect(effect)
        self.plane = _checked_plane(effect, plane)
        self._lowered = effect._for_renders(points ** len(self.plane))
        self._resting = effect.control_values(controls).tolist()
        self._measure = find_measure(measure)
        self.label = self._measure.label
        self.audio = self._choose_audio(audio)

        knobs = [effect.controls[index] for index in self.plane]
        self.axis_labels = tuple(knob.name for knob in knobs)
        self.axes = tuple(_axis(knob, span, points) for knob in knobs)
        self.values = np.full((points,) * len(knobs), np.nan)
        self.measured = np.zeros(self.values.shape, bool)

        self._waiting = deque(_coarse_to_fine(self.values.shape))
        self._excerpt = loudest_part(self.audio, SKETCH_S)
        worth_sketching = self._measure.suits_excerpts and self.audio.duration_s > 4 * SKETCH_S
        self._to_sketch = deque(list(self._waiting)[:SKETCH_POINTS] if worth_sketching else [])
        self._sketch: dict[Index, float] = {}
        self._notices: set[str] = set()
        self._why_gap = "Try another measure, or a smaller span."

    @property
    def axis(self) -> NDArray[np.float64]:
        """The settings of the first mapped control. Unless they are knobs, both share them."""
        return self.axes[0]

    @property
    def done(self) -> bool:
        """Whether every point has been measured."""
        return not self._waiting

    @property
    def progress(self) -> float:
        """The measured share of the points, from 0 to 1."""
        return float(self.measured.mean())

    def controls_at(self, *index: int) -> tuple[float, ...]:
        """Return the setting of all the effect's controls at a point of the grid."""
        controls = list(self._resting)
        for control, axis, position in zip(self.plane, self.axes, index, strict=False):
            controls[control] = float(axis[position])
        return tuple(controls)

    def render(self, *index: int) -> Audio:
        """Return the sound that is measured at a point of the grid."""
        return self._lowered(self.audio, controls=self.controls_at(*index))

    def value_at(self, controls: Sequence[float]) -> float:
        """Measure any setting, also one between the points of the grid."""
        with self._each_notice_once():
            return self._value(self._lowered(self.audio, controls=controls))

    def advance(self, seconds: float = 0.5) -> None:
        """Work for about ``seconds``, and on at least one point."""
        deadline = time.monotonic() + seconds
        while not self.done:
            if self._to_sketch:
                index = self._to_sketch.popleft()
                with warnings.catch_warnings():  # The real measurement will give the notices.
                    warnings.simplefilter("ignore", NafxWarning)
                    self._sketch[index] = self._value(
                        self._lowered(self._excerpt, controls=self.controls_at(*index))
                    )
            else:
                with self._each_notice_once():
                    self._measure_next(lambda: self.render(*self._waiting[0]))
            if time.monotonic() >= deadline:
                return

    def finish(self) -> "ControlMap":
        """Measure all that is left, on every core, and return this map.

        ``advance`` uses one core, as a browser may be playing on the other.
        """
        self._to_sketch.clear()
        self.advance(0)  # The first point compiles what the others share.
        workers = min(usable_cores(), MOST_WORKERS)
        # Renders run side by side, since the engine lets go of Python's lock. The measure, which
        # may be the user's own, stays on this thread.
        with self._each_notice_once(), ThreadPoolExecutor(workers) as pool:
            renders: deque[Future[Audio]] = deque()
            while not self.done:
                for index in islice(self._waiting, len(renders), workers + 1):
                    renders.append(pool.submit(self.render, *index))
                self._measure_next(renders.popleft().result)
        return self

    def preview(self) -> NDArray[np.float64]:
        """Return the best picture so far: a point not yet reached takes its neighbour's value.

        The very first pictures come from an excerpt of the audio. Once the map is done, this
        equals ``values``.
        """
        values, known = self.values, self.measured
        if not all(known[index] for index in self._sketch):
            values, known = np.full(values.shape, np.nan), np.zeros(values.shape, bool)
            for index, value in self._sketch.items():
                values[index], known[index] = value, True
        if not known.any():
            return values.copy()
        nearest = ndimage.distance_transform_edt(
            ~known, return_distances=False, return_indices=True
        )
        return values[tuple(nearest)]

    def orderliness(self) -> Orderliness:
        """Report, for each axis, how well its control works as a knob for this measure.

        A good knob has a rank correlation near ±1, a wide range, and a cross-talk near 0: the
        other control then hardly moves the measure. Gaps are left out.

        >>> import nafx_lab as nafx
        >>> grid = nafx.control_map(nafx.example_effect("steered_reverb"), None, "t60", points=3)
        >>> [axis.control for axis in grid.orderliness()]
        ['Control 1', 'Control 2']
        """
        return Orderliness(self.label, self.axis_labels, self.values)

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.values.shape))
        known = self.values[np.isfinite(self.values)]
        extent = f"{known.min():.4g} to {known.max():.4g}" if known.size else "no values"
        gaps = np.count_nonzero(self.measured) - known.size
        return f"<ControlMap of {self.label}: {size} points, {extent}, {gaps} gaps>"

    def _choose_audio(self, audio: AudioLike | None) -> Audio:
        given = None if audio is None else as_audio(audio)
        if self._measure.probe == "a tone":  # as loud as the playing that the effect expects
            level_db = self.effect.input_level_db
            return tone_for(self.effect, level_db=-17.0 if level_db is None else level_db + 3)
        if self._measure.probe == "an impulse":
            return impulse_for(self.effect, given)
        if given is None:
            raise NafxError(
                f"A map of {self.label} needs audio to play through the effect. "
                'Try control_map(effect, nafx.example("piano")).'
            )
        return given

    def _measure_next(self, render: Callable[[], Audio]) -> None:
        index = self._waiting[0]
        self.values[index] = self._value(render())
        self.measured[index] = True
        self._waiting.popleft()  # Only now, so that an interrupt loses no point.
        if self.done and np.isnan(self.values).all():
            notify(f"No point of this map of {self.label} has a value. {self._why_gap}")

    @contextmanager
    def _each_notice_once(self) -> Iterator[None]:
        """A notice comes once a map, and not once a point."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        for warning in caught:
            if str(warning.message) not in self._notices:
                self._notices.add(str(warning.message))
                warnings.warn_explicit(
                    warning.message, warning.category, warning.filename, warning.lineno
                )

    def _value(self, output: Audio) -> float:
        """Apply the measure. What it cannot measure is a gap, never a zero or an infinity."""
        if not np.isfinite(output.samples).all():
            return math.nan
        try:
            value = self._measure.function(output)
        except NafxError as refusal:
            self._why_gap = str(refusal)
            return math.nan
        if np.size(value) != 1 or value is None or isinstance(value, str | Audio):
            raise NafxError(
                f"The measure {self.label} returned {type(value).__name__}. "
                "Make it return one number, or NaN for a gap."
            )
        number = float(np.asarray(value).item())
        return number if math.isfinite(number) else math.nan


def control_map(
    effect: Effect,
    audio: AudioLike | None = None,
    measure: str | Callable[[Audio], float] = "loudness",
    *,
    points: int = 21,
    span: float = 5.0,
    plane: Sequence[int] | None = None,
    controls: Sequence[float] | None = None,
) -> ControlMap:
    """Play ``audio`` through ``effect`` on a grid of control settings, and measure each result.

    Args:
        effect: Any effect with at least one control.
        audio: What to play. "decay_time" plays an impulse instead, unless this is one.
            "distortion" plays a tone of 220 Hz.
        measure: "loudness", "normalised_loudness" (after peak normalisation, as in the paper),
            "decay_time" (T60), "brightness", "crest_factor", "dynamics", "distortion", any
            function from an `Audio` to a number, or one that was written for ``aim``.
        points: Settings along each axis, 101 at most.
        span: Each axis runs from ``-span`` to ``span``. A knob with end stops runs between them.
        plane: Which two controls to map, by index. By default the first two.
        controls: Where the other controls rest. By default at the effect's own setting.

    Returns:
        The map. ``values[i, j]`` is at controls ``(axis[i], axis[j])``, and NaN where there is
        nothing to measure.

    >>> import nafx_lab as nafx
    >>> effect = nafx.example_effect("steered_compressor")
    >>> grid = nafx.control_map(effect, nafx.example("piano"), "brightness", points=2)
    >>> grid.axis.tolist(), grid.values.shape
    ([-5.0, 5.0], (2, 2))
    """
    grid = ControlMap(
        effect, audio, measure, points=points, span=span, plane=plane, controls=controls
    )
    return grid.finish()


def _axis(control: Control, span: float, points: int) -> NDArray[np.float64]:
    """A network's controls go on for ever. A knob, such as a drive from 0 to 1, has end stops."""
    endless = control.low == -control.high and control.high >= Control.high
    low, high = (-span, span) if endless else (control.low, control.high)
    return np.linspace(low, high, points)


def _checked_plane(effect: Effect, plane: Sequence[int] | None) -> tuple[int, ...]:
    count = len(effect.controls)
    if count == 0:
        raise NafxError(
            "This effect has no controls, so there is nothing to map. "
            "Effects from nafx.steer have controls, and nafx.aim gives them to a random network."
        )
    if plane is None:
        return (0, 1)[:count]
    chosen = tuple(plane)
    if count == 1 and chosen == (0, 1):
        return (0,)
    if not (1 <= len(chosen) == len(set(chosen)) <= 2 and set(chosen) <= set(range(count))):
        raise NafxError(
            f"plane is {plane!r}, but this effect's controls are numbered 0 to {count - 1}. "
            "Name one of them, or two different ones."
        )
    return chosen


def _coarse_to_fine(shape: tuple[int, ...]) -> list[Index]:
    """Order a grid's points: corners and centre, then the points halfway between, and so on."""
    last = shape[0] - 1
    depth = {0: 1, last: 1}  # How many halvings it takes to reach each position along an axis.
    halvings = 1
    while len(depth) <= last:
        for position in np.linspace(0, last, 2**halvings + 1):
            depth.setdefault(round(position), halvings)
        halvings += 1

    def turn(index: Index) -> tuple[int, float]:
        return max(depth[i] for i in index), math.dist(index, [last / 2] * len(index))

    return sorted(np.ndindex(shape), key=turn)
