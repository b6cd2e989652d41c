from types import SimpleNamespace

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab import plots
from nafx_lab.audio.signals import noise, sine
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.models.tcn import TCN

RATE = 44_100


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_long_waveform_keeps_a_single_click(ax):
    samples = np.zeros(60 * RATE)
    samples[1_234_567] = 0.9
    plots.waveform(nafx.Audio(samples, RATE), ax=ax)
    corners = ax.collections[0].get_paths()[0].vertices
    assert corners[corners[:, 1].argmax()] == pytest.approx([1_234_567 / RATE, 0.9], abs=0.04)


def test_a_spectrogram_puts_a_tone_at_its_frequency_and_level(ax):
    mesh = plots.spectrogram(sine(3000, level_db=-20), ax=ax).collections[0]
    levels_db = mesh.get_array()[:, 400]
    assert mesh.get_coordinates()[levels_db.argmax(), 0, 1] == pytest.approx(3000, rel=0.03)
    assert levels_db.max() == pytest.approx(-20, abs=1.5)


def test_a_spectrum_puts_a_tone_at_its_frequency(ax):
    frequencies_hz, levels_db = plots.spectrum(sine(1000), ax=ax).lines[0].get_data()
    assert frequencies_hz[levels_db.argmax()] == pytest.approx(1000, abs=11)


def test_smoothing_spreads_a_tone_over_its_band(ax):
    hz, levels_db = plots.spectrum(sine(2000), smooth_octaves=1, ax=ax).lines[0].get_data()
    band = hz[levels_db > levels_db.max() - 10]
    assert band[[0, -1]] == pytest.approx([2000 / 2**0.5, 2000 * 2**0.5], rel=0.02)


def test_the_error_is_shown_relative_to_the_target(ax):
    target = noise()
    plots.error_spectrogram(target.with_samples(1.1 * target.samples), target, ax=ax)
    assert ax.collections[0].get_array().max() == pytest.approx(-20, abs=0.01)


def test_an_overlay_shows_the_difference(ax):
    target, output, error = (
        line.get_ydata() for line in plots.overlay(noise(), sine(), ax=ax).lines
    )
    np.testing.assert_allclose(output - target, error)


def test_alignment_shows_a_delay_at_the_attack(ax):
    dry = np.zeros(RATE)
    dry[20_000] = 1
    plots.alignment(nafx.Audio(dry, RATE), nafx.Audio(0.1 * np.roll(dry, 88), RATE), ax=ax)
    dry_ms, wet_ms = (line.get_xdata()[line.get_ydata().argmax()] for line in ax.lines)
    assert wet_ms - dry_ms == pytest.approx(2, abs=0.03)


def test_a_decay_shows_its_t60_and_steady_noise_has_none(ax):
    steady = noise()
    fading = steady.with_samples(steady.samples * np.geomspace(1, 1e-6, RATE))
    plots.decay({"room": fading, "hiss": steady}, ax=ax)
    room, hiss = legend(ax)
    assert float(room.split()[-2]) == pytest.approx(0.5, rel=0.05) and hiss == "hiss: no T60"


def test_decay_curves_draws_each_level(ax):
    plots.decay_curves(NeuralEffect(TCN(layers=3), sample_rate=RATE), levels_db=(0, -12), ax=ax)
    assert [text.split(":")[0] for text in legend(ax)] == ["0 dBFS", "-12 dBFS"]


def test_a_map_has_the_first_control_across_and_marks_gaps(ax):
    effect = NeuralEffect(TCN(layers=2), sample_rate=RATE)
    grid = nafx.control_map(effect, noise(seconds=0.5), points=3)
    grid.values[2, 0] = np.nan
    shown = plots.control_map(grid, ax=ax).collections[0].get_array()
    assert shown.mask[0, 2] and shown[1, 0] == grid.values[0, 1]
    assert legend(ax) == ["Not measurable"]


def test_losses_draws_both_curves(ax):
    run = SimpleNamespace(losses=[(1, 2.0), (2, 1.0)], held_out_losses=[(2, 1.2)])
    plots.losses(run, dry_loss=1.6, ax=ax)
    assert legend(ax) == ["Training", "Held out", "No effect at all"]
    assert ax.lines[0].get_xydata().tolist() == [[1, 2], [2, 1]]


@pytest.mark.parametrize("plot", [plots.waveform, plots.spectrum, plots.decay])
@pytest.mark.parametrize("name", [r"$\broken{$", "_take 2"])
def test_names_stay_text(ax, plot, name):
    assert name.replace("$", r"\$") in legend(plot({name: noise()}, ax=ax))[0]


@pytest.mark.slow
@pytest.mark.parametrize("samples", [np.zeros(RATE), np.ones(3), np.zeros((2, 5000))])
def test_silent_and_tiny_clips_are_drawn(ax, samples):
    audio = nafx.Audio(samples, RATE)
    for plot in (plots.waveform, plots.spectrum, plots.spectrogram, plots.decay):
        assert plot(audio, ax=ax.figure.add_subplot()).get_xlabel()
    for plot in (plots.overlay, plots.error_spectrogram, plots.alignment):
        assert plot(audio, audio, ax=ax.figure.add_subplot()).get_xlabel()
