"""Call ``forward`` once on stand-in tensors, and keep what it did as a ``Trace``."""

from collections.abc import Callable
from typing import Any

import torch

from nafx_lab.errors import NafxError
from nafx_lab.tracing import channel_rules, layer_rules  # noqa: F401  They add their rules.
from nafx_lab.tracing.calling import play
from nafx_lab.tracing.lines import place_of
from nafx_lab.tracing.stand_in import TIMELESS, Recorder, Traced, Unstreamable
from nafx_lab.tracing.trace import AUDIO, CONTROLS, Trace

# More than twice the longest memory at 48 kHz, so that no crop or delay outlasts the stand-in.
FRAMES = 3_000_017


class CannotStream(NafxError):
    """The module is a valid effect, but only on whole clips."""


def cannot_stream(name: str, cause: str, advice: str) -> CannotStream:
    return CannotStream(
        f"{name} cannot be streamed or saved, because {cause}. {advice} It still plays whole "
        "clips: effect(audio)."
    )


def record(
    make: Callable[[], Any], name: str, in_channels: int, n_controls: int, context: int
) -> Trace:
    """Trace the module that ``make`` gives, which returns ``context`` frames fewer."""
    origin = context
    while True:
        recorder = Recorder(FRAMES + 2 * context, origin, in_channels, n_controls)
        x = recorder.tensor(AUDIO, 0, (1, in_channels, recorder.frames), -1)
        controls = recorder.tensor(CONTROLS, TIMELESS, (1, n_controls), None)
        try:
            with torch.no_grad(), torch.random.fork_rng(devices=[]):
                y = play(make(), x, controls if n_controls else None)
            if not isinstance(y, Traced) or y.ndim != 3 or y.time != 2:
                raise Unstreamable("Its output does not come from its input by torch's functions.")
            if max(recorder.frames - y.frames, 0) != context:
                raise Unstreamable("How many frames it leaves out depends on the clip's length.")
        except Exception as error:
            what = getattr(error, "operation", "") or "a step"
            why = error if isinstance(error, Unstreamable) else f"Tracing it failed: {error}."
            raise cannot_stream(name, f"of {what}{place_of(error)}", str(why)) from error
        if recorder.earliest_start >= origin:
            break
        origin = recorder.earliest_start  # A layer begins before the sound, so the stream must too.
    signal, offset = recorder.gather(y.lanes)
    ahead = offset - max(recorder.frames - y.frames, 0) if offset > TIMELESS // 2 else 0
    output = recorder.delay(signal, max(-ahead, 0))
    return Trace(
        in_channels=in_channels,
        out_channels=y.shape[1],
        n_controls=n_controls,
        output=output,
        past=max(recorder.memories[output] - max(ahead, 0), 0),
        future=max(ahead, 0),
        warm_up=context - origin,
        recurrent=recorder.recurrent,
        exact_edges=recorder.exact_edges,
        operations=recorder.operations,
    )
