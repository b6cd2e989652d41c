"""Torch, the emulator, the streaming engine and the exported C are held to the same integers."""

import ctypes
import subprocess

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import nafx_lab as nafx
from nafx_lab.training.jobs import begin

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.errors.NafxWarning")

VARIANTS = [
    {},
    {"weight_bits": 4, "input_channels": 3, "seed": 9},
    {"weight_bits": 2, "emphasis": False},
    {"weight_bits": 1, "dither": False},
    {"wide_output": False, "sixteen_bit": False},
]
GCC = ["gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O1"]


@pytest.fixture(scope="module")
def pair():
    return nafx.example("guitar").crop(0, 4), nafx.example("guitar_overdrive").crop(0, 4)


@pytest.fixture(scope="module")
def trained(pair, tmp_path_factory):
    options = {"hidden_channels": 8, "input_channels": 4, "steps": 150, "delay_samples": 0}
    save_to = tmp_path_factory.mktemp("run") / "a.nafx"
    run = begin(nafx.capture, *pair, architecture="max78000", save_to=save_to, **options)
    run.finish()
    return run


@pytest.fixture(scope="module")
def effect():
    return nafx.example_effect("max78000_overdrive")


@pytest.fixture(scope="module")
def clip():
    """Loud enough to saturate, and on the 16-bit grid."""
    dry = nafx.example("guitar").crop(0, 0.12)
    return dry.with_samples(np.round(dry.samples / np.abs(dry.samples).max() * 32_000) / 32_768)


@pytest.mark.learns
def test_training_learns_and_reports_what_the_effect_does(trained):
    effect, (dry, wet) = trained.effect(), trained.task.takes.held_out_audio()
    assert effect.info["ok"] and effect.info["loss"] < 0.3 * effect.info["dry_loss"]
    assert nafx.measure.esr(effect(dry).crop(0.02), wet.crop(0.02)) == pytest.approx(
        effect.info["loss"], rel=0.15
    )
    assert "A-weighted" in effect.info["verdict"] and "noise floor" in effect.info["verdict"]
    assert nafx.hardware.check(effect.layers) == []


def test_the_forward_pass_of_training_equals_the_emulator(trained, clip):
    network = trained.task.network.requires_grad_()  # With its weights still between the steps.
    x = trained.effect().integers(clip)
    counts = network.on_chip(torch.tensor(x[None], dtype=torch.float32))[0] / network.convs[-1].step
    assert counts.requires_grad and not network.convs[-1].is_rounded
    np.testing.assert_array_equal(counts.detach(), nafx.hardware.run(network.integer_layers(), x))


@pytest.mark.slow
@pytest.mark.parametrize("switches", VARIANTS, ids=str)
def test_torch_emulator_engine_and_c_agree(effect, clip, switches, tmp_path):
    effect = effect.changed(**switches)
    x, network, path = effect.integers(clip), effect.network, effect.path
    sums = nafx.hardware.run(effect.layers, x)[0]
    assert np.ptp(sums) > 0 or switches.get("weight_bits", 8) <= 2
    by_torch = network.on_chip(torch.tensor(x[None], dtype=torch.float32)).detach()[0, 0]
    np.testing.assert_array_equal(by_torch / 128 / network.output_unit, sums)

    emphasised = path.output_gain * (sums * network.output_unit + network.offset.item())
    expected = lfilter([1], [1, -path.pole], emphasised)
    played = effect(clip).samples[0]
    tolerance = 1e-5 * max(np.abs(expected).max(), 1)
    np.testing.assert_allclose(played[200:], expected[200:], atol=tolerance)

    nafx.export_effect(effect, tmp_path, target="c")
    sources = ["nafx_effect.c", "nafx_selftest.c"]
    command = [*GCC, "-DNAFX_NO_MAIN", "-shared", "-fPIC", *sources, "-o", "effect.so"]
    subprocess.run(command, cwd=tmp_path, check=True)
    c, state = ctypes.CDLL(str(tmp_path / "effect.so")), ctypes.create_string_buffer(1 << 16)
    assert c.nafx_selftest(state) == 0
    by_c = [c.nafx_network(state, frame.astype(np.int8).tobytes()) for frame in x.T[512:]]
    np.testing.assert_array_equal(by_c, sums)
    c.nafx_init(state)
    block, frames = clip.samples[0].copy(), ctypes.c_size_t(clip.n_frames)
    c.nafx_process(state, block.ctypes, block.ctypes, frames)
    np.testing.assert_allclose(block, played, atol=tolerance)
    c.nafx_init(state)
    whole = (clip.samples[0] * 32_768).astype(np.int16)
    c.nafx_process_int16(state, whole.ctypes, whole.ctypes, frames)
    np.testing.assert_allclose(whole, (block * 32_768).clip(-32_768, 32_767), atol=0.51)


@pytest.mark.slow
def test_the_self_test_can_fail_and_a_name_stays_text(effect, tmp_path):
    effect = effect.changed()
    effect.name = '*/ "%n ??/\n#error é'
    nafx.export_effect(effect, tmp_path / "new", target="c")

    def self_test():
        command = [
            *GCC,
            "-fsanitize=undefined",
            "-fno-sanitize-recover",
            "nafx_effect.c",
            "nafx_selftest.c",
        ]
        subprocess.run(command, cwd=tmp_path / "new", check=True)
        return subprocess.run([tmp_path / "new/a.out"], capture_output=True, encoding="utf-8")

    assert self_test().stdout == f"{effect.name}: self-test passed\n"
    weights = tmp_path / "new/nafx_weights.h"
    weights.write_text(
        weights.read_text()
        .replace("{weights_4,", "{weights_4 + 0 * sizeof weights_5,")
        .replace("{weights_5,", "{weights_4,")
    )
    assert self_test().returncode == 2


def test_c_export_says_what_it_needs(effect, tmp_path):
    with pytest.raises(nafx.NafxError, match="no option sample_rate"):
        nafx.export_effect(effect, tmp_path, target="c", sample_rate=48_000)
    with pytest.raises(nafx.NafxError, match="float model"):
        nafx.export_effect(effect.changed(rounding=False), tmp_path, target="c")
    with pytest.raises(nafx.NafxError):
        nafx.export_effect(effect, tmp_path / "a.nam", target="nam")
    assert not list(tmp_path.iterdir())


def test_buffers_and_blocks_never_change_the_sound(effect, clip):
    x = effect.integers(clip)
    starts = range(0, clip.n_frames, 192)
    buffers = [nafx.hardware.run(effect.layers, x[:, start : start + 704]) for start in starts]
    np.testing.assert_array_equal(np.hstack(buffers), nafx.hardware.run(effect.layers, x))
    stream = effect.stream()
    blocks = [stream.process(block) for block in np.split(clip.samples, [1, 8, 200, 3000], axis=1)]
    np.testing.assert_array_equal(np.hstack(blocks), effect(clip).samples)


@pytest.mark.parametrize(
    "switch",
    [
        *(
            {name: False}
            for name in ("sixteen_bit", "emphasis", "dither", "wide_output", "rounding")
        ),
        *({name: 4} for name in ("input_channels", "weight_bits", "seed")),
    ],
    ids=str,
)
def test_every_switch_is_heard_and_saved(effect, clip, switch, tmp_path):
    quiet, other = clip.gain(-7), effect.changed(**switch)
    assert not np.array_equal(other(quiet).samples, effect(quiet).samples)
    nafx.save_effect(other, tmp_path / "a.nafx")
    np.testing.assert_array_equal(
        nafx.load_effect(tmp_path / "a.nafx")(quiet).samples, other(quiet).samples
    )


def test_dither_is_what_hisses_and_channels_average_it_away(effect):
    assert effect.changed(dither=False).noise_floor_db() == -200
    assert effect.changed(input_channels=1).noise_floor_db() > effect.noise_floor_db() + 2


def test_it_goes_on_a_pedalboard(effect, clip, tmp_path):
    plain = {"auto_drive": False, "match_loudness": False, "dc_block": False, "limiter": False}
    nafx.save_effect(nafx.Chain([effect], **plain), tmp_path / "board.nafx")
    assert nafx.measure.esr(nafx.load_effect(tmp_path / "board.nafx")(clip), effect(clip)) < 0.01


@pytest.mark.slow
def test_training_goes_on_from_an_effect_and_repeats_exactly(trained, pair, clip):
    def go_on():
        options = {"start_from": trained.effect(), "steps": 10, "delay_samples": 0}
        return nafx.capture(*pair, progress=False, **options)

    assert go_on().info["loss"] <= trained.best_loss
    np.testing.assert_array_equal(go_on()(clip).samples, go_on()(clip).samples)


def test_stopped_in_the_float_phase_it_still_rounds_and_says_so(pair):
    run = begin(nafx.capture, *pair, architecture="max78000", hidden_channels=4, steps=10_000)
    run.advance(0.01)
    assert run.effect().settings["rounding"]
    assert "not yet trained with rounding" in run.effect().info["verdict"]


@pytest.mark.slow
def test_the_papers_recipe(pair):
    run = begin(
        nafx.capture,
        *pair,
        architecture="max78000",
        recipe="paper",
        hidden_channels=2,
        input_channels=1,
        steps=11,
    )
    shapes, forward = [], run.task.forward
    run.task.forward = lambda x: shapes.append(tuple(x.shape)) or forward(x)
    effect = run.finish()
    assert (64, 1, 4411) in shapes and run.task.phase == 1
    assert np.abs(effect.integers(pair[0])).max() >= 126


@pytest.mark.slow
@pytest.mark.parametrize("gain_db", [-70, 20])
def test_the_level_of_the_takes_does_not_matter(trained, pair, gain_db):
    takes = [audio.gain(gain_db) for audio in pair]
    options = {"hidden_channels": 8, "input_channels": 4, "steps": 150, "delay_samples": 0}
    effect = nafx.capture(*takes, architecture="max78000", progress=False, **options)
    assert nafx.measure.esr(effect(takes[0]), takes[1]) < 1.5 * nafx.measure.esr(
        trained.effect()(pair[0]), pair[1]
    )


def test_settings_that_cannot_be_are_named(pair):
    with pytest.raises(nafx.NafxError, match="hidden_channels"):
        begin(nafx.capture, *pair, architecture="max78000", hidden_size=8)
    with pytest.warns(nafx.NafxWarning, match="1,112 is 89 over"):
        begin(nafx.capture, *pair, architecture="max78000", hidden_channels=2, buffer_size=600)
