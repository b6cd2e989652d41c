"""A2 is the network of NAM's own trainer, and goes to and from its files."""

import json

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.fast.fused_wavenet import can_fuse

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")


@pytest.mark.learns
def test_it_learns_a_pedal():
    dry, wet = nafx.example("guitar").crop(0, 4), nafx.example("guitar_distortion").crop(0, 4)
    effect = nafx.capture(dry, wet, architecture="a2", channels=3, steps=150, progress=False)
    assert can_fuse(effect.network) and effect.info["loss"] < 0.5 * effect.info["dry_loss"]


@pytest.mark.slow
@pytest.mark.parametrize(("size", "channels"), [(0, 3), (1, 8)])
def test_our_file_is_shaped_as_the_trainers_and_theirs_goes_on(shared, tmp_path, size, channels):
    path, guitar = shared / "models" / "nam_a2_container.nam", nafx.example("guitar").crop(0, 1)
    theirs = json.loads(path.read_text())["config"]["submodels"][size]["model"]
    options = {"architecture": "a2", "channels": channels, "steps": 1, "progress": False}
    imported = nafx.load_effect(path, size=size)
    for start in (None, imported):
        effect = nafx.capture(guitar, nafx.classic.Fuzz()(guitar), start_from=start, **options)
        nafx.export_effect(effect, tmp_path / "ours.nam", target="nam")
        ours = json.loads((tmp_path / "ours.nam").read_text())
        assert len(ours["weights"]) == len(theirs["weights"])
        assert ours["config"]["head_scale"] == theirs["config"]["head_scale"]
        for key in ("channels", "kernel_sizes", "dilations", "activation"):
            assert ours["config"]["layers"][0][key] == theirs["config"]["layers"][0][key]

    imported.info["metadata"] = {}  # or its own figures would be written back
    nafx.export_effect(imported, tmp_path / "again.nam", target="nam")
    levels = json.loads((tmp_path / "again.nam").read_text())["metadata"]
    assert np.isclose(levels["loudness"], theirs["metadata"]["loudness"], atol=1.5)
    assert np.isclose(levels["gain"], theirs["metadata"]["gain"], atol=0.1)


@pytest.mark.learns
def test_fine_tuning_builds_on_what_an_imported_model_knows(shared):
    imported = nafx.load_effect(shared / "models" / "nam_a2_container.nam")
    dry = nafx.load_audio(shared / "audio" / "di" / "mayer.flac").resample(48_000).crop(0, 10)
    wet = imported(dry.with_samples(0.6 * dry.samples))  # the same amplifier, turned down
    effect = nafx.capture(dry, wet, start_from=imported, steps=200, progress=False)
    assert effect.info["loss"] < 0.5 * effect.info["held_out_losses"][0][1]
