"""Capture one pair in several ways, here or on any executor, and compare the results."""

import inspect
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import nn

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike
from nafx_lab.audio.pairing.pair import PAIR_KEYWORDS, Pair, prepare_pair
from nafx_lab.audio.pairing.rig import Match
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.file import effect_from_bytes, effect_to_bytes
from nafx_lab.errors import NafxError, check_number, notify
from nafx_lab.output import progress_bar
from nafx_lab.training.jobs import begin
from nafx_lab.training.lining_up import line_up
from nafx_lab.training.scoring import Comparison, Row, score
from nafx_lab.training.takes import BLOCK, Track, is_active
from nafx_lab.training.train import train

Setting = Mapping[str, Any] | Effect | nn.Module

Outcome = tuple[Effect | bytes, str]  # the effect or its file's content, and a note

DEFAULT_SECONDS = 30.0
TEST_SHARE, MAX_TEST_S = 0.2, 10.0
LEAD_IN_S = 2.0
STOPPED = "Stopped early."
TURNED_OVER = "It is inverted against the wet, and was measured turned over."


def compare(
    dry: AudioLike,
    wet: AudioLike,
    settings: Sequence[Setting] | Mapping[str, Setting],
    *,
    test: tuple[AudioLike, AudioLike] | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **shared: Any,
) -> Comparison:
    """Capture one pair with each of ``settings``, and measure all on audio that none has heard.

    Args:
        settings: A list, or a dict by name. Each is a dict of keywords for ``capture``, where
            ``data_s`` also limits the playing that it trains on; a torch module, or a dict of
            keywords for ``train`` with one under ``"module"``; or a finished effect.
        test: Another (dry, wet) pair to measure on. By default that is the last fifth of the
            playing, up to 10 s, or the whole pair if nothing has to be trained.
        executor: Any ``concurrent.futures.Executor``, or a Dask client, to train side by side.
        shared: Keywords for every capture, such as ``seconds`` (30 by default) or ``steps``.

    A finished effect keeps its own latency and polarity: its output is lined up with the wet.
    The result shows as a table; ``widgets.Comparison`` adds a plot and a player. If a capture
    fails, or you interrupt, the rows that finished are kept and the others say why not.

    >>> import nafx_lab as nafx
    >>> dry, wet = nafx.example("guitar"), nafx.example("guitar_overdrive")
    >>> sizes = [{"hidden_size": 4}, {"hidden_size": 8}]
    >>> results = nafx.compare(dry, wet, sizes, architecture="lstm", steps=60, progress=False)
    >>> [row.name for row in results.rows]
    ['hidden_size=4', 'hidden_size=8']
    """
    entries = named(settings)
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
    if executor is not None and not hasattr(executor, "submit"):
        raise NafxError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    if test is not None and not (isinstance(test, tuple | list) and len(test) == 2):
        raise NafxError("Give test as two recordings: test=(dry, wet).")
    options = {key: shared.pop(key) for key in PAIR_KEYWORDS if key in shared}
    pair = prepare_pair(dry, wet, **options)
    jobs = {n: keywords(s, shared) for n, s in entries.items() if not isinstance(s, Effect)}
    if test is not None:
        options["sample_rate"] = pair.dry.sample_rate
        tested = prepare_pair(test[0], test[1], **options)
        part = max(tested.parts, key=len)
    elif jobs:
        tested, part = pair, part_to_test(pair)
        pair = pair.first(part.start)
    else:
        tested, part = pair, max(pair.parts, key=len)
    tested, start = tested.first(part.stop), part.start
    lead = max(0, start - round(LEAD_IN_S * tested.dry.sample_rate))
    results = Comparison(frames_from(tested.dry, start), frames_from(tested.wet, start))
    rows = {name: Row(name, "Interrupted before it finished.") for name in entries}

    def record(name: str, future: Future[Outcome] | None = None) -> None:
        """Score a row. Without a ``future`` that trains it elsewhere, it is trained here."""
        with failure_noted(name, rows):
            effect, note = entries[name], ""
            if name in jobs:
                made, note = future.result() if future else train_row(pair, jobs[name], os.getpid())
                effect = made if isinstance(made, Effect) else effect_from_bytes(made, name)
                effect.name = name
            match = Match(0, 1)
            if name not in jobs or test is not None or not has_shift_of(effect, pair):
                match = line_up(effect, [tested], by_hand=options.get("delay_samples") is not None)
            note = note or (TURNED_OVER if match.sign < 0 else "")
            heard = frames_from(tested.dry, lead)
            rows[name] = score(name, effect, heard, results.wet, note, match)
        bar.update()

    pending: dict[Future[Outcome], str] = {}
    with progress_bar(total=len(entries), desc="Comparing", disable=not (progress and jobs)) as bar:
        try:
            for name in entries:
                if executor is None or name not in jobs:
                    record(name)
                    if rows[name].note == STOPPED:
                        raise KeyboardInterrupt
                else:
                    with failure_noted(name, rows):
                        pending[executor.submit(train_row, pair, jobs[name], os.getpid())] = name
            for future in as_completed(pending):
                record(pending[future], future)
                del pending[future]
        except KeyboardInterrupt:
            for future in [f for f in pending if not f.cancel() and f.done()]:
                record(pending[future], future)
            notify("The comparison was interrupted. The rows that had finished are kept.")
    results.rows = list(rows.values())
    return results


def has_shift_of(effect: Effect, pair: Pair) -> bool:
    """A run that went on from an effect, or that searched for an LFO, may have moved its wet."""
    return bool(effect.info["takes"][0]["shift_samples"] == pair.record()["shift_samples"])


def train_row(pair: Pair, settings: dict[str, Any], caller: int) -> Outcome:
    """It may run in another process, or on another machine."""
    if os.getpid() != caller:
        torch.set_num_threads(1)  # Workers that each took every core would stall one another.
    settings = dict(settings)
    if (data_s := settings.pop("data_s", None)) is not None:
        check_number("data_s", data_s, 0.1, pair.dry.duration_s)
        pair = pair.first(round(data_s * pair.dry.sample_rate))
    run = begin("capture", pair, progress=False, **settings)
    effect = run.finish()
    note = "" if effect.info["ok"] else effect.info["verdict"]
    as_file = os.getpid() != caller and not effect.why_not_live
    return effect_to_bytes(effect) if as_file else effect, note if run.done else STOPPED


@contextmanager
def failure_noted(name: str, rows: dict[str, Row]) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Whatever stops one row, a dead worker included, spares the rest.
        cause = str(error) if isinstance(error, NafxError) else f"{type(error).__name__}: {error}"
        rows[name] = Row(name, f"Failed. {cause}")
        notify(f"{name} failed, and the comparison goes on without it. {cause}")


def named(settings: Sequence[Setting] | Mapping[str, Setting]) -> dict[str, Any]:
    given = list(settings.values()) if isinstance(settings, Mapping) else settings
    is_list = isinstance(given, Sequence) and len(given) > 0
    if not is_list or not all(isinstance(entry, Mapping | Effect | nn.Module) for entry in given):
        raise NafxError(
            "settings must be a list of dicts of capture's keywords, effects or torch modules, "
            'such as [{"architecture": "lstm"}, {"architecture": "wavenet"}].'
        )
    given = [{"module": one} if isinstance(one, nn.Module) else one for one in given]
    names = map(str, settings) if isinstance(settings, Mapping) else map(describe, given)
    entries: dict[str, Setting] = {}
    for name, entry in zip(names, given, strict=True):
        unique, count = name, 1
        while unique in (*entries, "Target", "Dry"):  # The player has clips of those two names.
            count += 1
            unique = f"{name} ({count})"
        entries[unique] = entry
    return entries


def describe(entry: Any) -> str:
    if isinstance(entry, Effect):
        return entry.name
    words = []
    for key, value in entry.items():
        if key == "module":
            words.append(type(value).__name__)
        elif key == "architecture":
            words.append(str(value))
        else:
            words.append(f"{key}={getattr(value, 'name', getattr(value, '__name__', value))}")
    return ", ".join(words) or "defaults"


def keywords(own: Mapping[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    if misplaced := [key for key in PAIR_KEYWORDS if key in own]:
        raise NafxError(f"All rows share one pair, so give {misplaced[0]}= to compare itself.")
    if "module" in own:  # Keywords that build a network are for the other rows.
        shared = {k: v for k, v in shared.items() if k in inspect.signature(train).parameters}
    if {"seconds", "steps"} & set(own):  # A row's own budget replaces the shared one.
        shared = {key: value for key, value in shared.items() if key not in ("seconds", "steps")}
    merged = {**shared, **own}
    return merged if {"seconds", "steps"} & set(merged) else {"seconds": DEFAULT_SECONDS, **merged}


def part_to_test(pair: Pair) -> range:
    """The last unbroken frames to test on. Silence does not count towards its share."""
    playing = np.flatnonzero(is_active(Track(pair.dry).variances))
    count = int(min(TEST_SHARE * len(playing), MAX_TEST_S * pair.dry.sample_rate / BLOCK))
    if count < 4:
        raise NafxError(
            "There is too little playing to keep a part of it for the test. "
            "Record a few seconds at least, or give test=(dry, wet)."
        )
    for part in reversed(pair.parts):
        inside = playing[(playing * BLOCK >= part.start) & (playing * BLOCK < part.stop)]
        if len(inside) > count:
            return range(int(inside[-count]) * BLOCK, part.stop)
    return pair.parts[-1]


def frames_from(audio: Audio, start: int) -> Audio:
    return audio.with_samples(audio.samples[:, start:])
