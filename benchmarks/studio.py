"""fit_chain on random boards of another library, and on real compressors, springs, tape, vocals.

    python benchmarks/studio.py [PART ...] [--baselines] [--first N] [--count N] [--every N]

The parts are boards, optical, spring, tape, vocals, student and speed; by default all of them.
Each fit has 60 s of one thread's processor time. --baselines gives capture and steer the same.
Two parts need recordings that this project does not hold:

    --optical FOLDER  Fully_Conditioned_Black_Box_Model_for_Compression, in the repository
                      RiccardoVib/CONDITIONED-MODELING-OF-OPTICAL-COMPRESSOR at 16a6313322
    --vocals FOLDER   assets/audio, in the repository iamycy/diffvox-demo
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import auraloss
import numpy as np
import pedalboard
import torch
from common import SHARED, paper_loss, recording, report
from scipy import signal

import nafx_lab as nafx

GUITARS = ["celestial", "mayer", "power", "pop_punk", "slide_lead", "hammer_lead"]
# These are kept for judging, so nothing is developed on them.
SET_ASIDE = ("Gospel", "Rockabilly", "StayEven", "Bounty", "NewSkin")
Score = Callable[[Any], float]  # of an effect, or of None for the dry at its best gain


def fit(dry: Any, wet: Any, **keywords: Any) -> Any:
    return nafx.fit_chain(dry, wet, seconds=options.seconds, progress=False, **keywords)


def beside(score: Score, dry: Any, wet: Any, **keywords: Any) -> str:
    """The same score for doing nothing, and if asked for the two black boxes."""
    said = [f"dry {score(None):.3g}"]
    for job in (nafx.capture, nafx.steer) if options.baselines else ():
        effect = job(dry, wet, seconds=options.seconds, progress=False, **keywords)
        said.append(f"{job.__name__} {score(effect):.3g}")
    return ", ".join(said)


def esr_on(dry: nafx.Audio, wet: nafx.Audio, start: int = 0, shift: int = 0) -> Score:
    """From frame ``start`` on, without the latency that the effect says it left out."""

    def score(effect: Any) -> float:
        late = effect.info["takes"][0]["shift_samples"] if effect else shift
        stop, first = min(dry.n_frames, wet.n_frames - late), max(start, -late)
        y = (effect(dry) if effect else dry).samples[0, first:stop].astype(float)
        target = wet.samples[0, first + late : stop + late]
        y = y if effect else y * (y @ target) / (y @ y)
        return float(np.sum((y - target) ** 2) / np.sum(target**2))

    return score


def random_board(random: np.random.Generator) -> dict[str, Any]:
    """One to three effects in any order, except that a reverb comes last."""
    between = random.uniform

    def octaves(low: float, high: float) -> float:
        return float(np.exp(between(np.log(low), np.log(high))))

    gain_db = random.choice([-1, 1]) * between(4, 10)
    filters = [
        pedalboard.PeakFilter(octaves(200, 4000), gain_db, between(0.6, 2.5)),
        pedalboard.LowShelfFilter(octaves(120, 500), gain_db),
        pedalboard.HighShelfFilter(octaves(1500, 5000), gain_db),
        pedalboard.HighpassFilter(octaves(100, 500)),
        pedalboard.LowpassFilter(octaves(1000, 5000)),
    ]
    effects = {
        "equaliser": filters[random.choice(5, p=[0.4, 0.15, 0.15, 0.15, 0.15])],
        "compressor": pedalboard.Compressor(
            between(-36, -20), between(2, 8), octaves(1, 30), octaves(50, 300)
        ),
        "drive": pedalboard.Distortion(between(10, 30)),
        "echo": pedalboard.Delay(between(0.06, 0.6), between(0.1, 0.65), between(0.15, 0.5)),
        "reverb": pedalboard.Reverb(
            between(0.3, 0.85), between(0.2, 0.8), between(0.1, 0.35), between(0.3, 0.5)
        ),
    }
    kinds = random.choice(list(effects), random.integers(1, 4), replace=False).tolist()
    return {kind: effects[kind] for kind in sorted(kinds, key=lambda kind: kind == "reverb")}


def true_decay_s(reverb: Any, rate: int) -> float:
    tail = reverb(np.eye(1, 8 * rate, dtype=np.float32), rate)[:, 1:]
    octave = signal.butter(3, [707, 1414], "bandpass", fs=rate, output="sos")
    return nafx.measure.decay_time(nafx.Audio(signal.sosfilt(octave, tail), rate))


def misreadings(board: dict[str, Any], stages: list[dict[str, Any]], rate: int) -> Iterator[str]:
    found = {stage["kind"]: stage["knobs"] for stage in stages}
    if sorted(stage["kind"] for stage in stages) != sorted(board):
        yield "stages"
    truths = {
        "echo": lambda e: {
            "time_ms": (1000 * e.delay_seconds, 0.1),
            "feedback": (e.feedback, 0.05),
        },
        "compressor": lambda e: {"threshold_db": (e.threshold_db, 4), "ratio": (e.ratio, 1.5)},
        "reverb": lambda e: {"decay_s": (t60 := true_decay_s(e, rate), 0.15 * t60)},
    }
    for kind in truths.keys() & board.keys() & found.keys():
        for name, (truth, tolerance) in truths[kind](board[kind]).items():
            if abs(found[kind][name] - truth) > tolerance:
                yield f"{name} {found[kind][name]:.3g} for {truth:.3g}"


def boards() -> None:
    passed, seeds = [], range(1000, 1020)[chosen]
    for seed in seeds:
        random = np.random.default_rng(seed)
        board = random_board(random)
        takes = [
            recording(f"di/{name}.flac").crop(0, 15) for name in random.permutation(GUITARS)[:2]
        ]
        dry, other = (
            take.with_samples(0.5 * take.samples / np.abs(take.samples).max()) for take in takes
        )
        play = pedalboard.Pedalboard(list(board.values()))
        wet, other_wet = (x.with_samples(play(x.samples, x.sample_rate)) for x in (dry, other))
        chain, score = fit(dry, wet), esr_on(other, other_wet)
        faults = list(misreadings(board, chain.info["stages"], dry.sample_rate))
        if "reverb" not in board and score(chain) >= (0.02 if "drive" in board else 0.01):
            faults.append("ESR")
        passed.append(not faults)
        figures = (
            f"ESR {score(chain):.2g} ({beside(score, dry, wet)}) in {chain.info['seconds']:.0f} s"
        )
        missed = f"; MISSED {', '.join(faults)}: {chain.info['reading']}" if faults else ""
        report(f"Board {seed}: {', '.join(board)}", figures + missed)
    report(f"Boards read rightly, of {len(seeds)}", sum(passed), ">= 18 of 20")


def optical() -> None:
    takes = [(SHARED / "audio/cl1b/clip01_dry.flac", SHARED / "audio/cl1b/clip01_wet.flac")]
    takes += [(SHARED / "audio/cl1b/guitar_dry.flac", SHARED / "audio/cl1b/guitar_heavy_wet.flac")]
    if folder := options.optical:
        la_2a = (folder / f"Audio_LA2A/LA2A_sample{n}_inp.wav" for n in (1, 2))
        takes += [(path, path.with_name(path.name.replace("inp", "target"))) for path in la_2a]
        takes += [
            (folder / "Audio_CL1B/Input.wav", wet) for wet in sorted(folder.glob("*CL1B/target*"))
        ]
    for paths in takes[chosen]:
        dry, wet = (nafx.load_audio(path).channel(0) for path in paths)
        first = [audio.crop(0, 0.7 * dry.duration_s) for audio in (dry, wet)]
        score = esr_on(dry, wet, first[0].n_frames, nafx.align(*first).delay_samples)
        chain, limit = fit(*first), min(score(None) / 4, 0.001 if "LA2A" in paths[1].name else 1)
        kinds = ", ".join(stage["kind"] for stage in chain.info["stages"])
        figures = f"{score(chain):.2g} ({beside(score, *first)}): {kinds}"
        report(f"{paths[1].stem}, ESR", figures, f"<= {limit:.2g}")


def spring() -> None:
    def notes(name: str) -> list[nafx.Audio]:
        audio = recording(f"spring/notes_{name}.flac")
        return [audio.crop(start, start + 2) for start in range(0, round(audio.duration_s), 2)]

    drys, wets = notes("b_dry") + notes("c_dry"), notes("b_wet") + notes("c_wet")

    def score(effect: Any) -> float:
        y = np.hstack([(effect(note) if effect else note).samples[0] for note in drys])
        target = np.hstack([note.samples[0] for note in wets])
        y = y if effect else y * (y @ target) / (y @ y)
        return float(np.sum((y - target) ** 2) / np.sum(target**2))

    pair = notes("a_dry"), notes("a_wet")
    report(
        "Spring, ESR on 32 other notes",
        f"{score(fit(*pair)):.3g} ({beside(score, *pair)})",
        "< 0.1",
    )


def at_best_gain(loss: Callable[[nafx.Audio], float], dry: nafx.Audio, wet: nafx.Audio) -> float:
    even_db = 20 * np.log10(wet.samples.std() / dry.samples.std())
    return min(loss(dry.gain(even_db + change_db)) for change_db in (-4, -2, 0, 2, 4))


def tape() -> None:
    pair = [recording(f"tape/clip70_{side}.flac") for side in ("dry", "wet")]
    other = nafx.align(*(recording(f"tape/clip98_{side}.flac") for side in ("dry", "wet")))

    def score(effect: Any) -> float:
        if effect:
            return paper_loss(effect(other.dry), other.wet)
        return at_best_gain(lambda y: paper_loss(y, other.wet), other.dry, other.wet)

    figures = f"{score(fit(*pair)):.3g} ({beside(score, *pair)})"
    report("Tape, spectral loss on another clip", figures, f"<= {0.75 * score(None):.3g}")


def vocals() -> None:
    """Scored as DiffVox's paper does, on the audio that was fitted."""
    sizes = [128, 512, 2048]
    spectral = auraloss.freq.MultiResolutionSTFTLoss(
        sizes, [n // 4 for n in sizes], sizes, eps=1e-6
    )
    folders = sorted(options.vocals.iterdir()) if options.vocals else []
    rows = []
    for folder in [each for each in folders if not each.name.endswith(SET_ASIDE)][chosen]:
        dry, wet, theirs = (nafx.load_audio(folder / f"{n}.mp3") for n in ("dry", "wet", "diffvox"))

        def loss(y: nafx.Audio, wet: nafx.Audio = wet) -> float:
            target = torch.tensor(wet.samples)[None]
            return float(spectral(torch.tensor(y.samples).expand_as(target).contiguous(), target))

        def score(effect: Any, dry: nafx.Audio = dry, wet: nafx.Audio = wet) -> float:
            return loss(effect(dry)) if effect else at_best_gain(loss, dry, wet)

        only_knobs = fit(
            dry, wet, stereo=True, stages=["equaliser", "compressor", "echo", "reverb"]
        )
        rows.append([score(fit(dry, wet, stereo=True)), score(only_knobs), loss(theirs)])
        figures = "{:.3g}, knobs alone {:.3g}, DiffVox {:.3g}".format(*rows[-1])
        report(folder.name, f"{figures} ({beside(score, dry, wet, stereo=True)})")
    if rows:
        ours, knobs, theirs = np.mean(rows, axis=0)
        report(f"{len(rows)} vocals, spectral loss over DiffVox's", ours / theirs, "<= 0.9")
        report("The same with knobs alone", knobs / theirs)


class ChannelStrip(torch.nn.Module):
    def __init__(self, frequency_hz: float = 1000, ratio: float = 2) -> None:
        super().__init__()
        self.peak = nafx.layers.Biquad("peak", frequency_hz=frequency_hz, sample_rate=44_100)
        self.compressor = nafx.layers.Compressor(ratio=ratio, sample_rate=44_100)

    def forward(self, x: torch.Tensor, controls: torch.Tensor) -> torch.Tensor:
        x = self.peak(x, gain_db=controls[:, 0])
        return self.compressor(x, threshold_db=controls[:, 1])


def student() -> None:
    ranges = {"gain_db": (-12, 12), "threshold_db": (-50, 0)}
    dry, rate = nafx.example("guitar"), 44_100
    teacher, untrained = (
        nafx.from_module(module, sample_rate=rate, controls=ranges)
        for module in (ChannelStrip(1400, ratio=8), ChannelStrip())
    )
    knobs = {"gain_db": [9, -6], "threshold_db": [-30, -40]}
    wets = [teacher(dry, setting) for setting in zip(*knobs.values(), strict=True)]
    effect = nafx.train(
        ChannelStrip(),
        dry,
        wets,
        knobs=knobs,
        controls=ranges,
        normalise=False,
        steps=150,
        progress=False,
    )
    setting = [6.0, -37.5]
    after, before = (
        nafx.measure.esr(e(dry, setting), teacher(dry, setting)) for e in (effect, untrained)
    )
    report("A student's strip, ESR at a new setting", f"{after:.2g} (untrained {before:.2g})")
    with tempfile.TemporaryDirectory() as folder, torch.no_grad():
        nafx.export_effect(effect, path := f"{folder}/Strip.vst3", target="vst3")
        plugin = pedalboard.load_plugin(path)
        plugin.parameters["gain_db"].raw_value, plugin.parameters["threshold_db"].raw_value = (
            0.75,
            0.25,
        )
        wanted = effect.module(torch.tensor(dry.samples)[None], torch.tensor([setting]))[0].numpy()
        miss = np.abs(plugin(dry.samples, rate) - wanted).max() / np.abs(wanted).max()
    report("Its plugin against torch, of the peak", miss, "<= 1e-4")


def speed() -> None:
    rate, layers = 48_000, nafx.layers
    modules = [
        kind(sample_rate=rate) for kind in (layers.Equaliser, layers.Compressor, layers.Drive)
    ]
    modules += [
        layers.Echo(ping_pong=True, sample_rate=rate),
        layers.Reverb(stereo=True, sample_rate=rate),
    ]
    effects = [nafx.from_module(m, sample_rate=rate, controls=m.controls()) for m in modules]
    chain = nafx.Chain(
        effects, auto_drive=False, match_loudness=False, dc_block=False, limiter=False
    )
    stream, x = chain.stream(), np.tile(recording("di/mayer.flac").samples[:, : 10 * rate], (2, 1))
    stream.process(x[:, :128])
    started = time.process_time()
    for block in np.split(x, 10 * rate // 128, axis=1):
        stream.process(block)
    report(
        "All five stages in stereo, times real time", 10 / (time.process_time() - started), ">= 30"
    )


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (boards, optical, spring, tape, vocals, student, speed)
    }
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--baselines", action="store_true")
    parser.add_argument("--seconds", type=float, default=60)
    for name, default in (("first", 0), ("count", 99), ("every", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    for name in ("optical", "vocals"):
        parser.add_argument(f"--{name}", type=Path)
    options = parser.parse_args()
    chosen = slice(options.first, options.first + options.count * options.every, options.every)
    torch.set_num_threads(1)
    time.perf_counter = time.process_time  # A busy machine then takes longer, and scores the same.
    warnings.simplefilter("ignore", nafx.NafxWarning)
    for name in options.parts:
        parts[name]()
