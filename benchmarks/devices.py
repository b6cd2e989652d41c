"""The devices that capture is judged on. Each has a take to train on and another to score.

Three are real pedals. Two of those are from github.com/RiccardoVib/Comparative_pages; set
NAFX_PAGES to the folder of a clone. The others are published models of real devices, which play
DI guitar and are then "recorded": late by a number of samples that is not whole, with hiss.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from common import SHARED, recording
from scipy.signal import fftconvolve

import nafx_lab as nafx

HISS_DB = -60  # against the wet


@dataclass(frozen=True)
class Takes:
    """Both takes end to end, as they were recorded. The second begins at ``split_s``."""

    dry: nafx.Audio
    wet: nafx.Audio
    split_s: float

    @property
    def first(self) -> tuple[nafx.Audio, nafx.Audio]:
        return self.dry.crop(0, self.split_s), self.wet.crop(0, self.split_s)

    def untrained(self) -> nafx.Audio:
        """What the default capture plays before its first step."""
        from nafx_lab.training.jobs import begin

        return begin(nafx.capture, *self.first, progress=False).effect()(self.dry)

    def esr(self, output: np.ndarray) -> float:
        """On the second take. A capture leaves the latency out, so the first take finds that."""
        wet, split = self.wet.samples[0].astype(float), round(self.split_s * self.wet.sample_rate)
        likeness = fftconvolve(wet[:split], output[:split][::-1])[split - 1001 : split + 1000]
        wet = np.roll(wet, 1000 - likeness.argmax())[split:-1000]
        error = wet - output[split:-1000]
        return float(error.var() / wet.var())  # The recorder's DC offset is left out too.


def ds1() -> Takes:
    return Takes(recording("ds1/ds1_dry.wav"), recording("ds1/ds1_wet.wav"), 16)


def from_pages(folder: str, setting: str) -> Takes:
    home = Path(os.environ["NAFX_PAGES"]) / "static" / "Overdrives" / folder
    files = home / f"{folder}_inp.wav", home / setting / f"{folder}{setting}_tar.wav"
    dry, wet = (nafx.load_audio(path).channel(0) for path in files)
    return Takes(dry, wet, 0.7 * dry.duration_s)


def modelled(model: str, first: str, second: str, latency: float, cabinet: bool = False) -> Takes:
    """20 s of one DI recording and 10 s of another, at one level, through a published model."""
    device = nafx.load_effect(SHARED / "models" / model)
    rate = device.sample_rate
    parts = [recording(f"di/{name}.flac").resample(rate).samples[0] for name in (first, second)]
    parts = [part[: seconds * rate] for part, seconds in zip(parts, (20, 10), strict=True)]
    dry = nafx.Audio(np.concatenate([0.06 * part / part.std() for part in parts]), rate)
    wet = device(dry).samples[0]
    if cabinet:
        wet = fftconvolve(wet, recording("di/ir_celestion.flac").resample(rate).samples[0])
    taps = np.arange(-32, 33) - latency % 1  # A converter's filter: flat up to 0.45 of the rate.
    converter = 0.95 * np.sinc(0.95 * taps) * np.kaiser(len(taps), 7)
    wet = np.pad(fftconvolve(wet, converter), (int(latency) - 32, 0))[: dry.n_frames]
    wet = 0.1 * (wet - wet.mean()) / wet.std()
    hiss = 0.1 * 10 ** (HISS_DB / 20) * np.random.default_rng(0).standard_normal(len(wet))
    return Takes(dry, nafx.Audio(wet + hiss, rate), len(parts[0]) / rate)


TUNED_ON: dict[str, Callable[[], Takes]] = {
    "Distortion: Boss DS-1 (real)": ds1,
    "Overdrive: Behringer OD300 (real)": partial(from_pages, "OD", "0.5_0.5"),
    "Fuzz: Big Muff model": partial(
        modelled, "wright_muff_gru32.json", "mayer", "celestial", 211.3
    ),
    "Amplifier: NAM's standard model": partial(
        modelled, "nam_wavenet_standard.nam", "celestial", "pop_punk", 96.5
    ),
    "Amplifier and cabinet: HT-1 model": partial(
        modelled, "wright_ht1_lstm32.json", "power", "mayer", 147.8, cabinet=True
    ),
}
SET_ASIDE: dict[str, Callable[[], Takes]] = {
    "Overdrive: Behringer Neutron (real)": partial(from_pages, "ODNeutron", "0.5_0.7"),
    "Amplifier: NAM's A2 model": partial(
        modelled, "nam_a2_container.nam", "pop_punk", "slide_lead", 305.6
    ),
}


def chosen(words: list[str]) -> Iterator[tuple[str, Takes]]:
    """The devices with one of ``words`` in their names, or all of them."""
    for name, record in (TUNED_ON | SET_ASIDE).items():
        if "Behringer" in name and "NAFX_PAGES" not in os.environ:
            print(f"Skipped {name}: set NAFX_PAGES, as devices.py says.")
        elif not words or any(word in name for word in words):
            yield name, record()
