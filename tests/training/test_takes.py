from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nafx_lab as nafx
from nafx_lab.audio.pairing.pair import Pair
from nafx_lab.training.takes import Takes


def takes_of(dry, wet=None, **options):
    wet = np.tanh(3 * dry) if wet is None else wet
    pair = Pair(nafx.Audio(dry, 16_000), nafx.Audio(wet, 16_000), alignment=None, notices=())
    return Takes([pair], **options)


def noise(frames):
    return 0.1 * np.random.default_rng(0).standard_normal(frames).astype(np.float32)


@given(st.integers(40_000, 50_000), st.integers(0, 30_000), st.integers(2048, 200_000))
def test_no_crop_has_a_held_out_target_and_crops_are_aligned(playing, silence, frames):
    takes = takes_of(np.append(noise(playing), np.zeros(silence, np.float32)))
    held = takes.held_out(0)[0].dry.numpy()
    assert held.std() > 0.07  # at least half of it is playing
    take = takes.takes[0]
    take.wet.samples[take.held_out.start : take.held_out.stop] = np.nan
    batch = takes.draw(20, takes.fit(frames), context=7)
    np.testing.assert_allclose(batch.wet, np.tanh(3 * batch.dry[..., 7:].numpy()), atol=1e-6)


def test_crops_favour_playing_over_long_silence():
    takes = takes_of(np.concatenate([np.zeros(500_000), noise(60_000), np.zeros(500_000)]))
    assert (takes.draw(200, 2048, 0).wet.std(-1) > 0.05).float().mean() > 0.6
    assert takes.dry_rms == pytest.approx(0.1, rel=0.03)


def test_a_recorders_offset_goes_but_dc_that_follows_the_playing_stays():
    dry = np.append(noise(60_000), np.zeros(20_000, np.float32))
    with pytest.warns(nafx.NafxWarning, match="DC offset of 0.2"):
        takes = takes_of(dry, np.abs(dry) + 0.2)
    batch = takes.draw(4, 2048, 0)
    np.testing.assert_allclose(batch.wet, batch.dry.abs(), atol=1e-6)


def test_without_holding_out_every_frame_can_be_a_target():
    assert takes_of(noise(80_000), hold_out=False).takes[0].training_parts() == [range(80_000)]


@given(st.integers(0, 70_000), st.integers(1, 30_000), st.booleans())
def test_a_spoilt_stretch_is_neither_trained_nor_judged_on(start, length, hold_out):
    dry, parts = noise(120_000), (range(start), range(start + length, 120_000))
    wet = np.tanh(3 * dry)
    wet[start : start + length] = 9
    found = SimpleNamespace(parts=tuple(part for part in parts if len(part) > 4000), silent=False)
    takes = Takes(
        [Pair(nafx.Audio(dry, 16_000), nafx.Audio(wet, 16_000), found, ())], hold_out=hold_out
    )
    for batch in (takes.draw(50, 2048, 0), takes.draw(9, takes.fit(10**6), 0), *takes.held_out(0)):
        assert batch.wet.max() < 1
    assert takes.wet_rms < 0.3


@pytest.mark.parametrize("hold_out", [True, False])
def test_sparse_sounds_are_judged_where_their_echo_is(hold_out):
    dry = np.zeros(96_000)
    dry[[3200, 14_400, 28_000, 38_400, 52_800, 65_600, 83_200]] = 0.8
    held = takes_of(dry, dry + 0.5 * np.roll(dry, 4800), hold_out=hold_out).held_out(0)[0]
    assert held.dry.max() > 0.7 and (held.wet - held.dry).max() > 0.3


def test_a_batch_knows_its_channels_and_its_place():
    drys = [noise(50_000), noise(70_000)[::-1].copy()]
    pairs = [Pair(nafx.Audio(x, 16_000), nafx.Audio([x, -2 * x], 16_000), None, ()) for x in drys]
    batch = Takes(pairs).draw(12, 2048, context=5)
    assert (batch.dry.shape, batch.wet.shape) == ((12, 1, 2053), (12, 2, 2048))
    assert set(batch.take.tolist()) == {0, 1}
    for wet, take, start in zip(batch.wet, batch.take, batch.start, strict=True):
        np.testing.assert_array_equal(wet[1], -2 * drys[take][start : start + 2048])


def test_the_effect_records_what_was_mended():
    dry, wet = (nafx.example(name).crop(0, 4) for name in ("guitar", "guitar_overdrive"))
    wet = wet.with_samples(np.delete(wet.samples[0], np.s_[88_200:88_456]))
    with pytest.warns(nafx.NafxWarning):
        effect = nafx.capture(dry, wet, steps=1, hidden_size=8, progress=False)
    (fault,) = effect.info["takes"][0]["faults"]
    assert (fault["kind"], fault["amount"], round(fault["time_s"], 1)) == ("dropout", -256, 2.0)


def many(count, silent=(), seconds=2, **options):
    """Take ``n`` can be told by its wet, which is ``n + 1`` times its dry."""
    dry = nafx.Audio(noise(16_000 * seconds), 16_000)
    found = nafx.align(dry.crop(0, 0.1), dry.crop(0, 0.1))
    found = replace(found, parts=(range(dry.n_frames),))
    wets = [dry.with_samples((n + 1) * (n not in silent) * dry.samples) for n in range(count)]
    pairs = [Pair(dry, w, replace(found, silent=n in silent), ()) for n, w in enumerate(wets)]
    return Takes(pairs, **options)


def numbers_in(batch):
    return set(((batch.wet.std(-1) / batch.dry.std(-1)).round().int() - 1).flatten().tolist())


@pytest.mark.parametrize(("count", "judges"), [(4, 1), (32, 4), (300, 6)])
def test_of_many_takes_whole_ones_are_held_out(count, judges):
    takes = many(count)
    held = {n for n, record in enumerate(takes.record()) if record["held_out"]}
    batches = takes.held_out(0)
    assert len(held) == judges and set.union(*map(numbers_in, batches)) == held
    assert {batch.wet.shape[-1] for batch in batches} == {32_000}
    assert not numbers_in(takes.draw(500, 2048, 0)) & held and not takes.trains_on_all


def test_every_setting_is_judged_on_a_bounded_amount():
    knobs = np.array([[0]] * 30 + [[0.5]] * 2 + [[1]], np.float32)
    batches = many(33, seconds=5, knobs=knobs).held_out(0)
    assert {batch.knobs.item() for batch in batches} == {0, 0.5, 1}
    assert sum(batch.wet.shape[-1] for batch in batches) <= 12 * 16_000


def test_a_silent_take_trains_only_if_it_has_a_setting_to_itself():
    takes = many(3, silent=[0], seconds=3)
    assert numbers_in(takes.draw(50, 2048, 0)) == {1, 2} and len(takes.held_out(0)) == 2
    assert [record["used_s"] for record in takes.record()] == [0, 3, 3]
    takes = many(3, silent=[0], seconds=3, knobs=np.array([[0], [0.5], [1]]))
    assert numbers_in(takes.draw(50, 2048, 0)) == {-1, 1, 2}
    assert [batch.knobs.item() for batch in takes.held_out(0)] == [0.5, 1, 0]


def test_the_offsets_of_many_takes_come_as_one_notice():
    dry = nafx.Audio(noise(9000), 16_000)
    with pytest.warns(nafx.NafxWarning, match="for 9 more") as caught:
        Takes([Pair(dry, dry.with_samples(dry.samples + 0.2), None, ())] * 10)
    assert len(caught) == 1
