import io
import struct
import tracemalloc
import warnings

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import nafx_lab as nafx
from nafx_lab.audio import decoding

pytestmark = pytest.mark.filterwarnings("error::nafx_lab.errors.NafxWarning")

RATE = 48_000
TONES = np.concatenate(
    [nafx.signals.sine(hz, seconds=3, level_db=-6, sample_rate=RATE).samples for hz in (440, 1000)]
)


def write(path, container="WAV", encoding="PCM_16"):
    if container in ("ipod", "webm", "adts"):
        with av.open(str(path), "w", format=container) as file:
            stream = file.add_stream(encoding, rate=RATE, layout="stereo")
            frame = av.AudioFrame.from_ndarray(TONES, format="fltp", layout="stereo")
            frame.sample_rate, frame.pts = RATE, 0
            file.mux([*stream.encode(frame), *stream.encode(None)])
    else:
        soundfile.write(path, TONES.T, RATE, encoding, format=container)
    return path


@pytest.mark.parametrize(
    ("container", "encoding", "tolerance"),
    [
        ("WAV", "PCM_U8", 2**-7),
        ("WAV", "PCM_16", 2**-15),
        ("WAV", "PCM_24", 2**-23),
        ("WAV", "PCM_32", 1e-7),
        ("WAV", "FLOAT", 0),
        ("WAV", "DOUBLE", 0),
        ("WAVEX", "PCM_24", 2**-23),
        ("RF64", "PCM_16", 2**-15),
        ("FLAC", "PCM_16", 2**-15),
        ("AIFF", "PCM_24", 2**-23),
    ],
)
def test_lossless_formats_give_the_same_samples(tmp_path, container, encoding, tolerance):
    audio = nafx.load_audio(write(tmp_path / "take", container, encoding))
    assert (audio.sample_rate, audio.samples.dtype) == (RATE, np.float32)
    assert np.abs(audio.samples - TONES).max() <= tolerance


LOSSY = [("OGG", "VORBIS"), ("MP3", "MPEG_LAYER_III"), ("ipod", "aac"), ("webm", "libopus")]


@pytest.mark.parametrize(("container", "encoding"), [*LOSSY, ("adts", "aac")])
def test_lossy_formats_keep_level_length_and_channels(tmp_path, container, encoding):
    audio = nafx.load_audio(write(tmp_path / "take.wav", container, encoding))
    assert audio.duration_s == pytest.approx(3, abs=0.05)
    assert nafx.measure.loudness(audio) == pytest.approx(
        nafx.measure.loudness(nafx.Audio(TONES, RATE)), abs=0.3
    )
    pitches = np.abs(np.fft.rfft(audio.samples[:, RATE : 2 * RATE])).argmax(axis=1)
    assert pitches.tolist() == [440, 1000]


@pytest.mark.parametrize("name", ["A.WAV", "take.mp3", "take.raw", "prise à 2 ギター.flac", "a:b"])
@pytest.mark.parametrize("kind", [("FLAC", "PCM_16"), ("ipod", "aac")])
def test_names_play_no_part(tmp_path, name, kind):
    audio = nafx.load_audio(str(write(tmp_path / "plain", *kind).rename(tmp_path / name)))
    assert (audio.name, round(audio.duration_s)) == (name, 3)


def test_extra_chunks_are_not_sound(tmp_path):
    raw = write(tmp_path / "a.wav").read_bytes()
    chunk = b"iXML" + struct.pack("<I", 5) + b"hello\0"
    body = raw[8:36] + chunk + raw[36:] + chunk
    (tmp_path / "b.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    np.testing.assert_allclose(nafx.load_audio(tmp_path / "b.wav").samples, TONES, atol=2**-15)


@pytest.mark.parametrize(
    ("riff", "data"), [(0, 0), (36, 0), (8, 0), (2**32 - 1,) * 2, (2**31 - 1,) * 2]
)
def test_a_length_left_unset(tmp_path, riff, data):
    raw = bytearray(write(tmp_path / "a.wav").read_bytes())
    raw[4:8], raw[40:44] = struct.pack("<I", riff), struct.pack("<I", data)
    (tmp_path / "a.wav").write_bytes(raw)
    np.testing.assert_allclose(nafx.load_audio(tmp_path / "a.wav").samples, TONES, atol=2**-15)


def with_flac_length(path, frames):
    raw = bytearray(write(path, "FLAC").read_bytes())
    raw[22:26] = struct.pack(">I", frames)
    path.write_bytes(raw)
    return path


def test_a_streamed_flac_has_no_length(tmp_path):
    audio = nafx.load_audio(with_flac_length(tmp_path / "a.flac", 0))
    np.testing.assert_allclose(audio.samples, TONES, atol=2**-15)


@pytest.mark.parametrize(
    "kind",
    [(c, "PCM_16") for c in ("WAV", "RF64", "AIFF", "FLAC")] + [LOSSY[0], LOSSY[1], LOSSY[3]],
)
def test_a_cut_off_file_gives_what_is_there(tmp_path, kind):
    path = write(tmp_path / "cut.bin", *kind)
    whole = nafx.load_audio(path).samples
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 4 // 5])
    with pytest.warns(nafx.NafxWarning, match=r"cut\.bin is cut off"):
        audio = nafx.load_audio(path)
    assert 0.5 < audio.duration_s < 2.9
    np.testing.assert_allclose(audio.samples[:, : RATE // 2], whole[:, : RATE // 2], atol=1e-4)


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "is empty"), (b"not sound\n" * 99, "not an audio file")]
)
def test_what_is_not_audio_is_refused_by_name(tmp_path, content, cause):
    (tmp_path / "bad.wav").write_bytes(content)
    with pytest.raises(nafx.NafxError, match=rf"bad\.wav.*{cause}"):
        nafx.load_audio(tmp_path / "bad.wav")


def test_a_bare_header_a_folder_and_a_missing_file_are_refused(tmp_path):
    path = write(tmp_path / "header.wav")
    path.write_bytes(path.read_bytes()[:44])
    for source, cause in [(path, "header.wav"), (tmp_path, "not a file"), ("no.wav", "not exist")]:
        with pytest.raises(nafx.NafxError, match=cause):
            nafx.load_audio(source)
    with pytest.raises(nafx.NafxError, match=r"nafx\.Audio"):
        nafx.load_audio(TONES)


def test_a_playlist_is_not_followed(tmp_path):
    write(tmp_path / "a.wav")
    (tmp_path / "list.wav").write_text("ffconcat version 1.0\nfile a.wav\n")
    with pytest.raises(nafx.NafxError, match="not an audio file"):
        nafx.load_audio(tmp_path / "list.wav")


def test_nan_is_refused_but_float_above_one_is_kept(tmp_path):
    soundfile.write(tmp_path / "hot.wav", 4 * TONES.T, RATE, "FLOAT")
    assert nafx.load_audio(tmp_path / "hot.wav").samples.max() == pytest.approx(2, abs=0.01)
    soundfile.write(tmp_path / "nan.wav", np.array([0, np.nan, np.inf]), RATE, "FLOAT")
    with pytest.raises(nafx.NafxError, match=r"nan\.wav has 2 samples that are NaN"):
        nafx.load_audio(tmp_path / "nan.wav")


def test_the_limit_is_held_from_the_header(tmp_path):
    path = with_flac_length(tmp_path / "long.flac", 100_000_001)
    tracemalloc.start()
    with pytest.raises(nafx.NafxError, match=r"long\.flac is too long.*200 million.*35 minutes"):
        nafx.load_audio(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_the_limit_is_held_without_a_header(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_SAMPLES", 100_000)
    with pytest.raises(nafx.NafxError, match="too long"):
        nafx.load_audio(with_flac_length(tmp_path / "a.flac", 0))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [("WAV", "PCM_16"), ("FLAC", "PCM_16"), ("RF64", "FLOAT"), *LOSSY])
def test_damage_gives_sound_or_a_refusal(tmp_path, kind):
    raw = write(tmp_path / "a", *kind).read_bytes()[:40_000]

    @given(st.lists(st.tuples(st.integers(0, 120), st.integers(0, 255)), min_size=1, max_size=4))
    def check(changes):
        damaged = bytearray(raw)
        for place, value in changes:
            damaged[place] = value
        (tmp_path / "b").write_bytes(damaged)
        with warnings.catch_warnings(action="ignore", category=nafx.NafxWarning):
            try:
                assert np.isfinite(nafx.load_audio(tmp_path / "b").samples).all()
            except nafx.NafxError as error:
                assert " b" in f" {error}"

    check()


def test_every_real_recording_loads_as_libsndfile_reads_it(shared):
    paths = [path for path in (shared / "audio").glob("*/*") if path.suffix == ".wav"]
    assert paths
    for path in paths:
        expected = soundfile.read(path, dtype="float32", always_2d=True)[0].T
        np.testing.assert_array_equal(nafx.load_audio(path).samples, expected)


@pytest.mark.parametrize(("name", "tolerance"), [("a.wav", 0), ("a.FLAC", 2**-22), ("a.ogg", 0.1)])
def test_saving_and_loading_again(tmp_path, name, tolerance):
    path = nafx.save_audio(nafx.Audio(TONES, RATE), tmp_path / "new" / name)
    assert np.abs(nafx.load_audio(path).samples - TONES).max() <= tolerance


def test_saving_clips_with_a_notice_and_never_wraps(tmp_path):
    with pytest.warns(nafx.NafxWarning, match=r"6\.0 dB above full scale"):
        path = nafx.save_audio(nafx.Audio(4 * TONES, RATE), tmp_path / "a.wav", bits=16)
    np.testing.assert_allclose(nafx.load_audio(path).samples, (4 * TONES).clip(-1, 1), atol=1e-4)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.mp3"
    path.write_bytes(b"old")
    with pytest.raises(nafx.NafxError, match="cannot hold"):
        nafx.save_audio(nafx.Audio(TONES, 96_000), path)
    with pytest.raises(nafx.NafxError, match="names no audio format"):
        nafx.save_audio(nafx.Audio(TONES, RATE), tmp_path / "a.txt")
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]


ID3 = b"ID3\3\0\0\0\0\1\0" + bytes(128)
KINDS = [*[(c, "PCM_16") for c in ("WAV", "RF64", "AIFF", "FLAC")], *LOSSY, ("adts", "aac")]


@pytest.mark.parametrize("kind", KINDS)
def test_tags_around_a_file_are_neither_sound_nor_damage(tmp_path, kind):
    path = write(tmp_path / "a", *kind)
    whole = nafx.load_audio(path).samples
    path.write_bytes(2 * ID3 + path.read_bytes() + b"TAG" + 125 * b"x")
    np.testing.assert_array_equal(nafx.load_audio(path).samples, whole)


@pytest.mark.parametrize("tag", [b"", ID3], ids=["bare", "tagged"])
@pytest.mark.parametrize("kind", KINDS)
def test_joined_streams_give_all_of_their_sound(tmp_path, kind, tag):
    path = write(tmp_path / "a", *kind)
    path.write_bytes(2 * (tag + path.read_bytes()))
    assert nafx.load_audio(path).duration_s == pytest.approx(6, abs=0.1)


def test_joined_streams_may_differ_in_rate_and_channels(tmp_path):
    second = nafx.save_audio(nafx.signals.sine(sample_rate=22_050), tmp_path / "b.ogg")
    path = write(tmp_path / "a", *LOSSY[0])
    path.write_bytes(path.read_bytes() + second.read_bytes())
    assert nafx.load_audio(path).samples.shape == (2, 4 * RATE)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_a_header_that_claims_too_little(tmp_path, kind):
    soundfile.write(tmp_path / "short", TONES[:, :RATE].T, RATE, kind[1], format=kind[0])
    header = {"WAV": 44, "RF64": 104, "AIFF": 54, "FLAC": 42}[kind[0]]
    path = write(tmp_path / "a", *kind)
    path.write_bytes((tmp_path / "short").read_bytes()[:header] + path.read_bytes()[header:])
    np.testing.assert_allclose(nafx.load_audio(path).samples, TONES, atol=2**-15)


@pytest.mark.parametrize(
    ("samples", "rate", "name", "cause"),
    [
        (TONES, 384_000, "a.ogg", "rate of 384000 Hz"),
        (TONES, 2**31, "a.wav", "rate of"),
        (TONES, 700_000, "a.flac", "cannot hold"),
        (np.zeros((9, 99)), RATE, "a.flac", "cannot hold 9 channels"),
        ([0, np.nan, np.inf], RATE, "a.flac", "2 samples that are NaN"),
        ([], RATE, "a.wav", "no samples"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, samples, rate, name, cause):
    with pytest.raises(nafx.NafxError, match=cause):
        nafx.save_audio(nafx.Audio(samples, rate), tmp_path / name)
    assert not list(tmp_path.iterdir())


TONE = 0.4 * np.sin(np.arange(6000) / 20)


def encoded(container, samples=TONE):
    file = io.BytesIO()
    soundfile.write(file, samples, 48_000, "PCM_16", format=container)
    return file.getvalue()


def ape_tag():
    header, footer = (struct.pack("<4I8x", 2000, 32, 0, flags << 29) for flags in (5, 4))
    return b"APETAGEX" + header + b"APETAGEX" + footer


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("front", "containers"),
    [
        (b"", ["WAV", "FLAC"]),
        (b"", ["AIFF", "WAV", "WAV"]),
        (b"", ["W64", "W64"]),
        (b"", ["CAF", "CAF"]),
        (ape_tag(), ["WAV"]),
        (b"ID3\3\0\0\0\0\0\x10" + bytes(16 + 50), ["FLAC"]),
    ],
    ids=["two kinds", "three", "Wave64", "CAF", "an APE tag", "padding after a tag"],
)
def test_rarer_joins_and_tags_give_all_of_the_sound(front, containers, tmp_path):
    (tmp_path / "a").write_bytes(front + b"".join(map(encoded, containers)))
    got = nafx.load_audio(tmp_path / "a").samples[0]
    np.testing.assert_allclose(got, np.tile(TONE, len(containers)), atol=1e-4)


@pytest.mark.parametrize("container", ["W64", "AU"])
def test_a_rarer_format_that_is_cut_off_says_so(container, tmp_path):
    (tmp_path / "a").write_bytes(encoded(container)[:7000])
    with pytest.warns(nafx.NafxWarning, match="cut off"):
        assert nafx.load_audio(tmp_path / "a").n_frames > 3000


def test_too_many_channels_are_named(tmp_path):
    (tmp_path / "a.wav").write_bytes(encoded("WAV", np.zeros((200, 100))))
    with pytest.raises(nafx.NafxError, match=r"a\.wav has 100 channels"):
        nafx.load_audio(tmp_path / "a.wav")
