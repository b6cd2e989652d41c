import numpy as np
import pyloudnorm
import pytest

import nafx_lab as nafx
from nafx_lab import NafxError
from nafx_lab.widgets import ListeningTest
from nafx_lab.widgets.parts.still import still_html


@pytest.fixture(scope="module")
def dry():
    return nafx.example("guitar").crop(0, 2)


def sent(test):
    return {clip["name"]: np.frombuffer(clip["data"], "<i2") * 1.0 for clip in test._player._clips}


def hear_x(test):
    test._player.playing, test._player.selected = True, "X"


def test_level_length_rate_channels_and_latency_give_nothing_away(dry):
    wet = nafx.classic.Overdrive()(dry).gain(-35).resample(48_000).samples
    other = nafx.Audio(np.pad(np.vstack([wet, wet]), [(0, 0), (4800, 9000)]) + 0.2, 48_000)
    test = ListeningTest({"Dry": dry, "Wet": other})
    a, b = (test._player.clips[name].samples for name in "AB")
    assert a.shape == b.shape == (2, pytest.approx(96_000, abs=20))
    meter = pyloudnorm.Meter(48_000)
    assert meter.integrated_loudness(a.T) == pytest.approx(meter.integrated_loudness(b.T), abs=0.1)
    assert np.corrcoef(a[0], b[0])[0, 1] > 0.5
    assert "100." in test.notices.items[0]["text"]


def test_what_is_sent_about_x_fits_a_and_b_alike(dry):
    test = ListeningTest([nafx.classic.Overdrive(), nafx.classic.Fuzz()], dry)
    a, b, x = ({**clip, "name": "", "data": len(clip["data"])} for clip in test._player._clips)
    assert a == b == x
    clips = sent(test)
    twin = clips[test._test.draws[0]]
    assert 0 < abs(clips["X"] - twin).max() <= 3
    assert np.mean(clips["X"] != twin) > 0.3


def test_a_whole_test_is_scored_saved_and_taken_again(dry, tmp_path):
    test = ListeningTest({"Dry": dry, "Fuzz": nafx.classic.Fuzz()}, dry, trials=6)
    with pytest.raises(NafxError, match="not over"):
        test.save(tmp_path / "early.csv")
    for trial in range(6):
        assert test.score is None
        assert test._player.selected == "A"
        clips = sent(test)
        x_is_b = clips["X"] @ clips["B"] > clips["X"] @ clips["A"]
        hear_x(test)
        for _ in range(2):  # a double click answers once
            test._choices[int(x_is_b) ^ (trial == 0)].click()
    assert (test.score.correct, test.score.probability) == (5, 7 / 64)
    assert nafx.pool_listening_tests(test._download.prepare()).scores == (test.score,)
    first = test._test.identifier
    test.undo()  # The answers stand.
    score = test.score
    test._restart()
    assert test.score is None and test._test.identifier != first
    test.undo()
    assert test.score == score and score.correct == 5


def test_wrong_calls_are_refused(dry):
    with pytest.raises(NafxError, match="two named sounds"):
        ListeningTest({"Only": dry})
    with pytest.raises(NafxError, match="from 5 to 100"):
        ListeningTest([dry, dry], trials=4)
    with pytest.raises(NafxError, match="Quiet is silent"):
        ListeningTest({"Dry": dry, "Quiet": dry.with_samples(0 * dry.samples)})


def test_only_the_blind_player_leaves_no_sound_in_an_export(dry):
    clips = {"Dry": dry, "Wet": nafx.classic.Overdrive()(dry)}
    assert "<audio" not in still_html(ListeningTest(clips))
    assert still_html(nafx.widgets.Player(clips, pictures=False)).count("<audio") == 2
