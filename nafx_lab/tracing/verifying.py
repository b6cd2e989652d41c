"""Play a trace beside the module's own ``forward``, on sound that tracing never saw."""

from collections.abc import Sequence

import numpy as np
import torch

from nafx_lab.engine.program import Program
from nafx_lab.engine.stream import Stream
from nafx_lab.tracing.calling import name_of
from nafx_lab.tracing.reach import Reach, play_clip
from nafx_lab.tracing.slips import NAN_ADVICE, place_of_nan
from nafx_lab.tracing.trace import Trace
from nafx_lab.tracing.tracer import CannotStream, cannot_stream

TOLERANCE = 1e-4  # of the peak
LEVELS = (0.3, 0.0, 0.01, 1.0, 0.1)  # The test sound steps through these, silence included.


class Faulty(CannotStream):
    """It fails, or gives NaN. A new module is refused for this, and a trained one is kept."""


def check_trace(
    module: torch.nn.Module, trace: Trace, reach: Reach, settings: Sequence[np.ndarray]
) -> None:
    """Refuse a trace that does not sound like ``forward`` at each of these control settings."""
    name, edge = name_of(module), reach.past + reach.future
    p = Program(48_000, trace.in_channels, trace.n_controls)
    output = trace.lower(p, p.input, p.controls)
    skipped = 0 if trace.exact_edges else edge  # at either end
    frames = 1000 + edge + 2 * skipped
    kept = slice(skipped, frames - skipped - reach.future)
    levels = np.array(LEVELS)[np.arange(frames) * len(LEVELS) // frames]

    def forward(x: np.ndarray, controls: np.ndarray) -> np.ndarray:
        inputs = torch.from_numpy(x)[None], torch.from_numpy(controls)[None]
        y = play_clip(module, *inputs, reach)[0, :, kept].numpy()
        if not np.isfinite(y).all():
            at = place_of_nan(lambda: play_clip(module, *inputs, reach))
            raise Faulty(
                f"{name} gives NaN or infinity for ordinary sound or for silence{at}. {NAN_ADVICE}"
            )
        return y

    def error_at(controls: np.ndarray, seed: int) -> float:
        noise = np.random.default_rng(seed).uniform(-1, 1, (trace.in_channels, frames))
        x = (levels * noise).astype(np.float32)
        wanted = forward(x, controls)
        got = Stream(p, output, controls).process(x)[:, trace.future :][:, kept]
        error, peak = np.abs(got - wanted).max(), max(np.abs(wanted).max(), 1e-12)
        if not error <= TOLERANCE * peak:  # High gain magnifies rounding, in torch too.
            error -= 20 * np.abs(forward(x * np.float32(1 + 2e-7), controls) - wanted).max()
        return float(error / peak)

    for controls in settings:
        # A sample that lands on a step of round() or sign() may fall either way, so try twice.
        if not any((error := error_at(controls, seed)) <= TOLERANCE for seed in (1, 2)):
            raise cannot_stream(
                name,
                f"its trace differs from forward by {error:.2%} of the peak",
                "Does forward use the length of the clip, or change a slice in place? Write it "
                "plainly.",
            )
