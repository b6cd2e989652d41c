"""The shared parts, through their traits and requests, with no browser."""

import base64
import io
import re
import struct
import warnings

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import nafx_lab as nafx
from nafx_lab.effects.chain.heard import render
from nafx_lab.errors import notify
from nafx_lab.widgets.parts.download import Download
from nafx_lab.widgets.parts.layout import Text
from nafx_lab.widgets.parts.notices import Notices
from nafx_lab.widgets.parts.sources import SourcePicker
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.parts.transfer import safe_filename, temporary_path
from nafx_lab.widgets.parts.uploader import Uploader
from nafx_lab.widgets.parts.wording import CONTROLS, name_controls

NOISE = nafx.signals.noise(seconds=1, level_db=-20, sample_rate=44_100)


def test_notices_take_ours_and_pass_on_the_rest():
    notices = Notices()
    with pytest.warns(DeprecationWarning), notices:
        notify("Once.")
        with notices:
            notify("Once.")
        warnings.warn("Another library's.", DeprecationWarning, stacklevel=1)
    assert notices.items == [{"kind": "warning", "text": "Once."}]
    with pytest.raises(ZeroDivisionError), notices:
        print(1 / 0)
    assert [item["kind"] for item in notices.items] == ["error"]


@pytest.mark.parametrize(
    ("message", "with_controls", "without"),
    [
        (
            "Wide. Set channel (0 is left), or stereo=True.",
            "Wide. Set “Channel”, or tick “Learn in stereo”.",
            None,
        ),
        (
            "Unsure. If known, give it as delay_samples.",
            "Unsure. If known, tick “Set the delay by hand”.",
            "Unsure.",
        ),
        (
            'It moves. Use nafx.capture(dry, wet, architecture="a2", skip=True).',
            "It moves. Use “Network” set to “A2”.",
            "It moves.",
        ),
        (
            "Loud. Turn it down, or use nafx.Chain([effect]).",
            "Loud. Turn it down.",
            "Loud. Turn it down.",
        ),
        ("Odd. mix=50.wav and take(1).wav have 2 channel(s).",) * 3,
    ],
)
def test_a_notice_names_controls_and_leaves_out_what_needs_python(message, with_controls, without):
    assert name_controls(message, CONTROLS.values(), {"a2": "A2"}) == with_controls
    assert without is None or name_controls(message, (), {}) == without


def test_text_stays_text():
    assert "<img" not in Text("<img src=x>").value


@given(st.text(max_size=400))
def test_any_name_makes_a_file_in_its_own_folder(name):
    path = temporary_path(name)
    path.write_bytes(b"x")
    assert [child.name for child in path.parent.iterdir()] == [safe_filename(name)]


def test_an_upload_over_the_limit_is_refused_before_it_is_sent():
    notices = Notices()
    uploader = Uploader("Model", pytest.fail, notices=notices, kind="model")
    assert uploader.answer({"request": "begin", "name": "big.nam", "size": 65 * 2**20}, []) is None
    assert "big.nam" in notices.items[0]["text"]


@pytest.mark.parametrize(("frames", "accepted"), [(100_000_000, True), (100_000_001, False)])
def test_audio_that_is_too_long_is_refused_at_its_first_piece(frames, accepted):
    size = 4 * frames
    stereo_16_bit = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 48_000, 192_000, 4, 16)
    header = struct.pack("<4sI4s24s4sI", b"RIFF", size + 36, b"WAVE", stereo_16_bit, b"data", size)
    notices = Notices()
    uploader = Uploader("Audio", pytest.fail, notices=notices)
    transfer = uploader.answer({"request": "begin", "name": "set.wav", "size": size + 44}, [])
    reply = uploader.answer({"request": "piece", "offset": 0, **transfer}, [header + bytes(1000)])
    assert (reply is not None) == accepted
    assert ("set.wav is too long" in str(notices.items)) != accepted


def test_an_upload_with_a_lost_piece_is_refused():
    notices = Notices()
    uploader = Uploader("Audio", pytest.fail, notices=notices)
    transfer = uploader.answer({"request": "begin", "name": "a.wav", "size": 4}, [])
    assert uploader.answer({"request": "piece", "offset": 2, **transfer}, [b"cd"]) is None
    assert uploader.answer({"request": "end", **transfer}, []) is None
    assert "lost" in notices.items[0]["text"]


def test_a_refused_download_says_why():
    notices = Notices()
    download = Download("Get", "a.wav", lambda _: nafx.example("tuba"), notices=notices)
    assert download.answer({"request": "prepare"}, []) is None
    assert notices.failed


def test_two_views_of_a_ticker_do_not_double_the_work():
    done = []
    ticker = Ticker(lambda: done.append(1) or True, notices=Notices())
    ticker.start()
    for turn in (1, 1, 2, 2):
        ticker.answer({"turn": turn}, [])
    assert len(done) == 2


def test_an_interrupt_stops_a_ticker():
    def work():
        raise KeyboardInterrupt

    notices = Notices()
    ticker = Ticker(work, notices=notices)
    ticker.start()
    ticker.answer({"turn": 1}, [])
    assert not ticker.running
    assert "Interrupted" in notices.items[0]["text"]


def test_a_bad_upload_leaves_the_source_as_it_was(tmp_path):
    notices = Notices()
    picker = SourcePicker(NOISE, notices=notices)
    (tmp_path / "notes.wav").write_text("not audio")
    picker.uploader.receive(tmp_path / "notes.wav")
    assert picker.value is NOISE
    assert "notes.wav" in notices.items[0]["text"]


@pytest.mark.parametrize("level_db", [-100, 0, 60])
def test_a_clip_reaches_the_browser_at_any_level(level_db):
    audio = NOISE.gain(level_db)
    (clip,) = nafx.widgets.Player(audio)._clips
    samples = np.frombuffer(clip["data"], "<i2") * clip["step"] + clip["offsets"][0]
    assert np.abs(samples - audio.samples).max() < 2e-5 * np.abs(audio.samples).max()


def test_odd_clips_are_played_with_a_word():
    clips = {
        "Broken": nafx.Audio([0.5, np.nan], 44_100),
        "Long": nafx.Audio(np.zeros(61 * 8000), 8000),
        "Surround": nafx.Audio(np.ones((6, 100)), 48_000),
        "Empty": nafx.Audio([], 48_000),
    }
    broken, long, surround, _ = nafx.widgets.Player(clips)._clips
    assert not any(broken["data"]) and "muted" in broken["note"]
    assert len(long["data"]) == 2 * 60 * 48_000 and "first 60 s" in long["note"]
    assert surround["channels"] == 2 and "of 6 channels" in surround["note"]


def test_every_take_is_kept_with_its_dry_and_can_be_fetched():
    player = nafx.widgets.Live(nafx.classic.Fuzz(), NOISE).player
    for level in (0.1, 0.2):
        tracks = np.float32([[-level], [level], [level]]).repeat(500, axis=1).tobytes()
        details = {"name": "a", "size": len(tracks), "channels": 3, "sample_rate": 48_000}
        transfer = player.answer({"request": "begin", **details}, [])
        player.answer({"request": "piece", "offset": 0, **transfer}, [tracks])
        player.answer({"request": "end", **transfer}, [])
    assert player._takes == ["Take 1", "Take 1, dry", "Take 2", "Take 2, dry"]
    files = [player.answer({"request": "prepare", "take": n}, []) for n in range(4)]
    assert files[2]["name"] == "Fuzz, take 2.wav"
    levels = [nafx.load_audio(file["path"]).samples[0, 0] for file in files]
    assert levels == pytest.approx([0.1, -0.1, 0.2, -0.2])


def test_a_saved_notebook_keeps_the_clips_matched_and_their_names_as_text():
    tone = nafx.signals.sine(441, seconds=1, level_db=-12)
    page = nafx.widgets.Player({"<b>": tone, "Quiet": tone.gain(-30)})._repr_mimebundle_()[0]
    assert "<b>" not in page["text/html"]
    files = map(base64.b64decode, re.findall(r'base64,([^"]+)"', page["text/html"]))
    levels = [soundfile.read(io.BytesIO(file))[0].std() for file in files]
    assert levels == pytest.approx([tone.samples.std()] * 2, rel=0.05)


def test_only_one_player_plays():
    first, second = nafx.widgets.Player(NOISE), nafx.widgets.Player(NOISE)
    first.playing = second.playing = True
    assert (first.playing, second.playing) == (False, True)


def test_gain_mix_width_and_tail():
    effect = nafx.classic.Reverb()
    controls = effect.control_values(None).tolist()
    wet = effect(NOISE)
    assert np.array_equal(render(effect, NOISE, controls=controls).samples, wet.samples)
    assert np.allclose(render(effect, NOISE, controls=controls, mix=0).samples, NOISE.samples)
    quiet = render(effect, NOISE, controls=controls, input_gain_db=-20)
    assert np.allclose(10 * quiet.samples, wet.samples, atol=1e-4)
    left, right = render(effect, NOISE, controls=controls, width=1, tail=True).samples
    assert len(left) > NOISE.n_frames and not np.allclose(left, right, atol=1e-3)
