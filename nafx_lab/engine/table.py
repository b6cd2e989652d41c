"""A program flattened into arrays of numbers: the one form that both executors run."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from nafx_lab.engine.builder import Builder
from nafx_lab.engine.graph import GROUP, Code, Signal, Step, round_up
from nafx_lab.engine.limits import check_words

# One row of the table; c/engine.h declares the same struct. ``out``, ``a``, ``b`` and ``c`` are
# places among the signals, each with the distance between its channels (0: one channel for all).
# ``weights`` and ``state`` are places in those arrays. All count 4-byte words. A ``fixed``
# operation's output never changes, so it runs once, while settling, and fills its whole rows.
COLUMNS = (
    "code mode fixed clock input_clock channels out out_stride a a_stride b b_stride c c_stride "
    "weights state inputs taps dilation groups size row up down"
)
OPERATION = np.dtype([(name, np.int32) for name in COLUMNS.split()])


@dataclass(frozen=True)
class Table:
    """Operations and weights, and how much memory running them takes.

    ``signals`` is scratch memory for one block, which begins with the controls' values. ``state``
    is what one lane of sound remembers between blocks.
    """

    operations: np.ndarray
    weights: np.ndarray
    state_size: int
    signals_size: int
    clock_count: int
    control_count: int
    in_channels: int
    out_channels: int
    input: int
    output: int
    sample_rate: int
    latency_samples: int
    warm_up_samples: int
    meters: tuple[tuple[str, int], ...]  # A label, and where its power and peak are in the state.


def aligned_zeros(size: int) -> np.ndarray:
    """float32 zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + GROUP, np.float32)
    start = -memory.ctypes.data // 4 % GROUP
    return memory[start : start + size]


def assemble(program: Builder, output: Signal) -> Table:
    """Give an address to everything that ``output`` and the meters need."""
    if output.clock is not program.clocks[0]:
        raise ValueError("The output must be at the program's own sample rate.")
    steps = _needed_steps(program, output)
    fixed = _fixed_steps(steps)
    places, signals_size = _place_signals(steps, fixed | {output.step}, program.controls.channels)
    weight_places, weights = _place_weights(steps)
    state_places = np.cumsum([0, *(round_up(step.state_size, GROUP) for step in steps)]).tolist()
    check_words(state_places[-1] + signals_size)

    def address(signal: Signal) -> int:
        return places[signal.step] + signal.first_channel * signal.clock.capacity

    rows = []
    for step, weight_place, state_place in zip(steps, weight_places, state_places, strict=False):
        row = {"code": step.code, "clock": step.clock.index, "channels": step.channels}
        row |= {"fixed": step in fixed, "out": places[step], "out_stride": step.clock.capacity}
        row |= {"weights": weight_place, "state": state_place, **step.fields}
        for name, source in zip("abc", step.sources, strict=False):
            row[name] = address(source)
            row[f"{name}_stride"] = source.clock.capacity if source.channels > 1 else 0
            row["input_clock"] = source.clock.index
        rows.append(tuple(row.get(name, 0) for name in COLUMNS.split()))
    operations = np.array(rows, OPERATION)
    meter_places = operations["state"][operations["code"] == Code.METER].tolist()
    return Table(
        operations=operations[operations["code"] != Code.INPUT],
        weights=weights,
        state_size=max(state_places[-1], GROUP),
        signals_size=signals_size,
        clock_count=len(program.clocks),
        control_count=program.controls.channels,
        in_channels=program.input.channels,
        out_channels=output.channels,
        input=address(program.input),
        output=address(output),
        sample_rate=round(program.sample_rate),
        latency_samples=round(output.latency or 0),
        warm_up_samples=round(program.warm_up_s * program.sample_rate),
        meters=tuple(zip(program.meter_labels, meter_places, strict=True)),
    )


def _needed_steps(program: Builder, output: Signal) -> list[Step]:
    needed = {output.step}
    for step in reversed(program.steps):
        if step in needed or step.code in (Code.INPUT, Code.CLOCK, Code.METER):
            needed |= {step, *(source.step for source in step.sources)}
    return [step for step in program.steps if step in needed]


def _fixed_steps(steps: list[Step]) -> set[Step]:
    fixed: set[Step] = set()
    for step in steps:
        from_fixed = all(source.step in fixed for source in step.sources)
        if step.code == Code.REST or (from_fixed and Code.CONSTANT <= step.code <= Code.BINARY):
            fixed.add(step)
    return fixed


def _place_signals(
    steps: list[Step], kept: set[Step], control_count: int
) -> tuple[dict[Step, int], int]:
    """Hand a signal's memory on once its last reader has run, which keeps the cache warm."""
    last_reader = {source.step: step for step in steps for source in step.sources}
    places: dict[Step, int] = {}
    free: dict[int, list[int]] = defaultdict(list)
    end = round_up(control_count, GROUP)
    for step in steps:
        size = step.channels * step.clock.capacity
        if free[size] and step not in kept:
            places[step] = free[size].pop()
        else:
            places[step], end = end, end + size
        for done in dict.fromkeys(source.step for source in step.sources):
            if last_reader[done] is step and done not in kept:
                free[done.channels * done.clock.capacity].append(places[done])
    return places, end


def _place_weights(steps: list[Step]) -> tuple[list[int], np.ndarray]:
    """Equal weights are stored once, as when one model serves two stages or two channels."""
    known: dict[bytes, int] = {}
    stored, places, end = [], [], 0
    for step in steps:
        words = np.zeros(0, np.float32) if step.weights is None else step.weights.ravel()
        key = hashlib.sha256(words.data).digest()
        if key not in known:
            known[key], end = end, end + round_up(len(words), GROUP)
            stored.append((known[key], words))
        places.append(known[key])
    weights = aligned_zeros(end)
    for place, words in stored:
        weights[place : place + len(words)] = words
    return places, weights
