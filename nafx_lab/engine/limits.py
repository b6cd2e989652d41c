"""What a program costs, known from its steps alone, before any memory is spent on it."""

from collections.abc import Iterable

from nafx_lab.engine.graph import GROUP, Code, Step, round_up
from nafx_lab.errors import NafxError

MAX_WORDS = 2**29  # 2 GB, which is also where the browser's 32-bit addresses end.
MAX_CHANNELS = 2**17


def check_words(words: int) -> None:
    if words > MAX_WORDS:
        raise NafxError(
            "This effect would need more than 2 GB to remember its past. "
            "Use fewer channels or a shorter receptive field."
        )


def work_of(step: Step) -> int:
    """Roughly how many multiplications a frame takes, or others that would take as long."""
    taps, inputs = step.fields.get("taps", 1), step.fields.get("inputs", 1)
    if step.code in (Code.CONV, Code.SPECTRAL):
        return step.channels * taps * inputs
    if step.code == Code.RECURRENT:
        return 4 * round_up(step.channels, GROUP) * (step.channels + inputs)
    if step.code < Code.BIQUAD:
        return step.channels
    # Where each sample waits for the last, the processor cannot do 16 of them at once.
    mixing = step.channels if step.code in (Code.FEEDBACK, Code.ECHOES) else 0
    return step.channels * (GROUP * (1 + taps) + mixing)


def longest_memory(steps: Iterable[Step]) -> int:
    """The most frames by which any signal lags the input. A loop counts as one round of it."""
    lags: dict[Step, int] = {}
    longest_loop = 0
    for step in steps:
        lags[step] = max((lags[source.step] for source in step.sources), default=0)
        if step.code == Code.CONV:
            lags[step] += (step.fields["taps"] - 1) * step.fields["dilation"]
        elif step.code == Code.SPECTRAL:
            lags[step] += step.fields["taps"] * step.fields["size"]
        elif step.code in (Code.FEEDBACK, Code.SWEEP, Code.ECHOES):
            longest_loop = max(longest_loop, step.fields["size"] - GROUP)
    return max(longest_loop, *lags.values())
