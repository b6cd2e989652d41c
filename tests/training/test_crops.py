"""A recurrent network's crops grow in a long run, but never beyond what the takes can fill."""

import pytest

import nafx_lab as nafx
from nafx_lab.training import recipe
from nafx_lab.training.jobs import begin


def lengths_trained_on(monkeypatch, seconds):
    monkeypatch.setattr(recipe, "DOUBLING_STEPS", (16, 32, 48))
    dry = [nafx.example("guitar").crop(0, length_s) for length_s in seconds]
    wet = [nafx.classic.Overdrive()(take) for take in dry]
    task = begin(nafx.capture, dry, wet, hidden_size=4, hold_out=False, delay_samples=0).task
    lengths, compare = [], task.compare
    monkeypatch.setattr(task, "compare", lambda *a: lengths.append(a[-1].shape[-1]) or compare(*a))
    for _ in range(80):
        assert task.loss(0.0).isfinite()
    return lengths


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
@pytest.mark.parametrize(("seconds", "longest"), [([3], 2048), ([0.6], 1024), ([3, 0.6], 1024)])
def test_crops_double_while_every_take_can_fill_them(monkeypatch, seconds, longest):
    lengths = lengths_trained_on(monkeypatch, seconds)
    assert lengths == [min(n, longest) for n in (256, 512, 1024, 2048, 2048) for _ in range(16)]
