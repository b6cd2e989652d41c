"""Time, memory and energy of the paper's network at any width and buffer size.

Counts and cycles are derived. Time and energy are scaled from the one point that Plozza,
Giordano and Magno measured, so anywhere else they are estimates.
"""

from dataclasses import dataclass

from nafx_lab.errors import check_choice, check_count
from nafx_lab.hardware.layer import WEIGHT_BITS
from nafx_lab.hardware.limits import broken_limits
from nafx_lab.hardware.shapes import SHORT_SPAN, Shape, paper_shapes, with_lengths

# The measured point: input channels, hidden channels, buffer size, weight bits, sample rate.
MEASURED = (16, 24, 192, 8, 44_100)
MEASURED_NETWORK_MS = 3.3
MEASURED_PROCESSING_MS = 0.65
MEASURED_ENERGY_UJ = 399.0


@dataclass(frozen=True)
class Cost:
    """What one buffer costs. If ``estimated``, so are all times, the energy and the power."""

    receptive_field: int
    macs: int
    weight_bytes: int
    weight_memory_bytes: int  # With the zeros that the chip stores inside dilated kernels.
    cycles: int  # By the vendor's formula, before calibration.
    network_ms: float
    processing_ms: float  # Emphasis and dither, on the Cortex-M4F.
    buffer_ms: float
    energy_uj: float
    estimated: bool
    broken_limits: tuple[str, ...]

    @property
    def time_ms(self) -> float:
        return self.network_ms + self.processing_ms

    @property
    def real_time(self) -> bool:
        """Whether a buffer is done before the next one has arrived."""
        return self.time_ms < self.buffer_ms

    @property
    def latency_ms(self) -> float:
        return self.buffer_ms + self.time_ms

    @property
    def power_mw(self) -> float:
        """Energy over the buffer's duration. It has no meaning unless ``real_time``."""
        return self.energy_uj / self.buffer_ms

    @property
    def standing(self) -> str:
        return "estimate" if self.estimated else "measured in the paper"

    def __repr__(self) -> str:
        verdict = "keeps" if self.real_time else "misses"
        power = f", {self.power_mw:.1f} mW" if self.real_time else ""
        return "\n".join(
            [
                f"{self.macs:,} MACs and {self.cycles:,} cycles a buffer; "
                f"{self.weight_bytes:,} bytes of weights",
                f"Time ({self.standing}): {self.time_ms:.2f} ms of {self.buffer_ms:.2f} ms, "
                f"which {verdict} real time; latency {self.latency_ms:.1f} ms",
                f"Energy ({self.standing}): {self.energy_uj:.0f} µJ a buffer{power}",
                *(f"Does not fit the chip. {limit}" for limit in self.broken_limits),
            ]
        )


def cost(
    input_channels: int = 16,
    hidden_channels: int = 24,
    buffer_size: int = 192,
    *,
    weight_bits: int = 8,
    sample_rate: int = 44_100,
    dither: bool = True,
) -> Cost:
    """What the paper's network costs on a MAX78000. Nothing here was run on a chip.

    >>> round(cost().time_ms, 2), cost().estimated
    (3.95, False)
    >>> cost(hidden_channels=32).real_time
    False
    """
    check_choice("weight_bits", weight_bits, WEIGHT_BITS)
    input_channels = check_count("input_channels", input_channels)
    hidden_channels = check_count("hidden_channels", hidden_channels)
    buffer_size = check_count("buffer_size", buffer_size)
    shapes = paper_shapes(input_channels, hidden_channels, weight_bits)
    cycles = _cycles(shapes, buffer_size)
    network_ms = MEASURED_NETWORK_MS * cycles / _cycles(paper_shapes(*MEASURED[:2]), MEASURED[2])
    # Without dither the input channels are equal, so the processor makes only one.
    dithered = (input_channels if dither else 1) * buffer_size / (MEASURED[0] * MEASURED[2])
    processing_ms = MEASURED_PROCESSING_MS * dithered
    busy_mw = MEASURED_ENERGY_UJ / (MEASURED_NETWORK_MS + MEASURED_PROCESSING_MS)
    weights = [shape.inputs * shape.outputs * shape.taps for shape in shapes]
    lengths = [length for _, _, length in with_lengths(shapes, buffer_size)]
    return Cost(
        receptive_field=1 + sum(shape.span for shape in shapes),
        macs=sum(count * length for count, length in zip(weights, lengths, strict=True)),
        weight_bytes=sum(-(-count * weight_bits // 8) for count in weights),
        weight_memory_bytes=sum(shape.stored_bytes for shape in shapes),
        cycles=cycles,
        network_ms=network_ms,
        processing_ms=processing_ms,
        buffer_ms=1000 * buffer_size / check_count("sample_rate", sample_rate),
        energy_uj=busy_mw * (network_ms + processing_ms),
        estimated=(input_channels, hidden_channels, buffer_size, weight_bits, sample_rate)
        != MEASURED
        or not dither,
        broken_limits=tuple(broken_limits(shapes, buffer_size)),
    )


def _cycles(shapes: list[Shape], buffer_size: int) -> int:
    """An output sample takes about two more cycles than it has channels, whatever its inputs."""
    total = 1
    for shape, length, out_length in with_lengths(shapes, buffer_size):
        fetch, per_sample = 2 * shape.passes + 1, shape.passes * (shape.outputs + 2)
        stall = int(shape.outputs == 1 and shape.passes == 1)
        if shape.span <= SHORT_SPAN:
            total += fetch * shape.span + out_length * (per_sample + stall)
        else:
            rows = -(-length // shape.dilation)
            total += 2 * fetch * (shape.dilation + 2)
            total += rows * (2 * fetch + shape.dilation * per_sample + stall)
    return total
