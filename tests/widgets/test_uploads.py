"""The files that users bring, sent in pieces through the steering widget's own uploaders."""

import io

import av
import numpy as np
import pytest
import soundfile

import nafx_lab as nafx

RATE = 44_100
DRY = nafx.example("guitar").crop(1, 5).samples[0]
WET = 0.5 * np.tanh(6 * DRY)


def file(samples, rate=RATE, format="WAV", subtype=None):
    data = io.BytesIO()
    subtype = subtype or ("FLOAT" if format == "WAV" else None)
    soundfile.write(data, np.transpose(samples), rate, format=format, subtype=subtype)
    return data.getvalue()


def phone_file(samples, container, codec):
    data = io.BytesIO()
    with av.open(data, "w", format=container) as output:
        stream = output.add_stream(codec, rate=48_000, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.float32([samples]), format="fltp", layout="mono")
        frame.sample_rate = RATE
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return data.getvalue()


@pytest.fixture(scope="module")
def steering():
    return nafx.widgets.Steering()


@pytest.fixture
def upload(steering):
    """Uploads a pair, and returns the checked pair and the notices by kind."""
    picker = steering.picker

    def send(role, name, data):
        uploader = picker.uploaders[role]
        transfer = uploader.answer({"request": "begin", "name": name, "size": len(data)}, [])
        for offset in range(0, len(data), 102_400):
            request = {"request": "piece", "offset": offset, **transfer}
            uploader.answer(request, [memoryview(data[offset : offset + 102_400])])
        uploader.answer({"request": "end", **transfer}, [])

    def upload_pair(wet, dry=None, name="take.wav"):
        picker.use(dry=None, wet=None)
        send("dry", "dry.wav", dry or file(DRY))
        send("wet", name, wet)
        said = {"warning": "", "error": ""}
        for item in picker.notices.items:
            said[item["kind"]] += item["text"]
        return picker.pair, said

    return upload_pair


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        *(lambda s=s: file(WET, subtype=s) for s in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32")),
        *(lambda f=f: file(WET, format=f) for f in ("WAVEX", "RF64", "FLAC", "AIFF", "OGG", "MP3")),
        lambda: phone_file(WET, "mp4", "aac"),
        lambda: phone_file(WET, "webm", "libopus"),
    ],
)
def test_any_format_under_any_name_gives_the_same_sound(upload, make):
    pair, said = upload(make(), name="Prise é 二 <img src=x>.OGG")
    assert not said["error"]
    assert np.corrcoef(np.tanh(6 * pair.dry.samples[0]), pair.wet.samples[0])[0, 1] > 0.9
    assert pair.wet.samples.std() == pytest.approx(WET.std(), rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [-60_000, -7, 0, 80_000])
def test_delay_and_polarity_are_found(upload, delay):
    wet = np.pad(-WET, (delay, 0)) if delay >= 0 else -WET[-delay:]
    pair, _ = upload(file(wet))
    assert (pair.alignment.delay_samples, pair.alignment.inverted) == (delay, True)


def spiked(value):
    return np.where(np.arange(len(WET)) == 5000, value, WET)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wet", "words"),
    [
        (lambda: file([0 * WET, WET]), "right channel"),
        (lambda: file([WET, -WET]), "left channel"),
        (lambda: file(nafx.Audio(WET, RATE).resample(48_000).samples, 48_000), "48000 Hz"),
        (lambda: file(WET[:-RATE]), "1.00 s"),
        (lambda: file(np.clip(40 * DRY, -1, 1)), "clipped"),
        (lambda: file(DRY), "same"),
        (lambda: file(nafx.example("drums").crop(1, 5).samples), "take.wav"),
        (lambda: file(np.insert(WET, 2 * RATE, np.zeros(2000))), "delay"),
        (lambda: file(WET, subtype="PCM_16")[:200_000], "take.wav"),
    ],
)
def test_a_mishap_gets_a_notice_and_a_pair(upload, wet, words):
    pair, said = upload(wet())
    assert words in said["warning"] and not said["error"]
    assert pair.wet.samples.std() > 0.01


def test_a_wet_one_sample_short_is_told_of_without_a_warning(upload):
    pair, said = upload(file(WET[:-1]))
    assert said == {"warning": "", "error": ""} and "took 1 sample of" in " ".join(pair.summary())


@pytest.mark.slow
@pytest.mark.parametrize("wet", [spiked(1.0), 4 * WET, 1e-4 * WET, WET + 0.2], ids=range(4))
def test_an_odd_level_raises_no_alarm(upload, wet):
    pair, said = upload(file(wet))
    assert said == {"warning": "", "error": ""}
    assert np.array_equal(pair.wet.samples[0], np.float32(wet))


def test_a_reverb_is_left_in_place(upload):
    dry, wet = (nafx.example(name).crop(0, 8).samples for name in ("acoustic", "acoustic_reverb"))
    pair, _ = upload(file(wet), file(dry))
    assert pair.alignment.delay_samples == 0 and pair.memory_s > 0.2


def test_a_very_short_pair_gets_a_notice(upload):
    pair, said = upload(file(WET[:10_000]), file(DRY[:10_000]))
    assert pair is not None and "0.23 s" in said["warning"]


@pytest.mark.parametrize(
    "wet", [b"", b"not audio", file(0 * WET), file(spiked(np.nan)), file(WET)[:30]], ids=range(5)
)
def test_a_useless_file_is_refused_by_name(steering, upload, wet):
    pair, said = upload(wet)
    assert "take.wav" in said["error"]
    assert pair is None and steering._start.disabled
