"""Does a spoilt take, once mended, train as well as the clean one in the same steps?

Each row spoils the wet in one way and captures it. The first ESR is the run's own, on the audio
that it held out. The second is on the whole clean take, so it is the same audio in every row.
Run: python mending.py [STEPS] [PAIR]

python mending.py noticing [FIRST_SEED] trains nothing. It counts false notices and missed ones.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import soxr
from common import SHARED, recording, report
from false_lfos import GUITARS, still_pair

import nafx_lab as nafx

PAIRS = {
    "example": lambda: (nafx.example("guitar"), nafx.example("guitar_overdrive")),
    "ds1": lambda: (recording("ds1/ds1_dry.wav"), recording("ds1/ds1_wet.wav")),
}


def mishaps(wet: np.ndarray, rate: int) -> Iterator[tuple[str, np.ndarray, int]]:
    """A name, the spoilt wet, and how many samples late it starts."""
    yield "Clean", wet, 0
    yield "Start 10 s late", np.pad(wet, (10 * rate, 0)), 10 * rate
    yield "Dead last third", np.where(np.arange(len(wet)) < 2 * len(wet) // 3, wet, 0), 0
    places = {"at 0.5 s": rate // 2, "half way": len(wet) // 2, "in the last second": -rate // 2}
    for lost, where in zip((4800, 64, 64, 4800), [*places, "in the last second"], strict=True):
        spoilt = np.delete(wet, places[where] + np.arange(lost))
        yield f"Dropout of {lost} samples {where}", spoilt, 0
    for ppm in (20, -20, 100, -100, 500, -500):
        yield f"Drift of {ppm:+d} ppm", soxr.resample(wet, rate, rate * (1 + ppm / 1e6)), 0


def measure(name: str, steps: int) -> None:
    dry, wet = PAIRS[name]()
    for mishap, spoilt, late in mishaps(wet.samples[0], wet.sample_rate):
        effect = nafx.capture(dry, wet.with_samples(spoilt), steps=steps, progress=False)
        shift = effect.info["takes"][0]["shift_samples"] - late
        made, wanted = effect(dry).samples[0, 100:-100], wet.samples[0, 100 + shift : shift - 100]
        whole = nafx.measure.esr(wet.with_samples(made), wet.with_samples(wanted))
        figures = (effect.info["loss"], whole, effect.info["dry_loss"])
        print(f"| {name} | {mishap} |", " | ".join(f"{x:.3g}" for x in figures), "|", flush=True)


def notices(dry: nafx.Audio, wet: nafx.Audio) -> str:
    with warnings.catch_warnings(record=True, action="always") as caught:
        nafx.batches(dry, wet, steps=0)
    return " ".join(str(each.message) for each in caught)


def high_gain_pair(seed: int) -> tuple[nafx.Audio, nafx.Audio]:
    random, name = np.random.default_rng(seed), GUITARS[seed % 6]
    dry = recording(f"di/{name}.flac").crop(random.uniform(0, 5)).crop(0, 12)
    if seed // 6 % 5 == 4:
        return dry, nafx.load_effect(SHARED / "models/wright_ht1_lstm32.json")(dry)
    kind = getattr(nafx.classic, ("Overdrive", "Distortion", "Fuzz", "Amplifier")[seed // 6 % 5])
    return dry, kind(drive_db=random.uniform(30, 40), sample_rate=dry.sample_rate)(dry)


def noticing(first_seed: int) -> None:
    false, found = 0, 0
    for seed in range(first_seed, first_seed + 30):
        dry, wet = high_gain_pair(seed)
        false += "in level" in notices(dry, wet)
        start = round(np.random.default_rng(seed).uniform(1, 9) * wet.sample_rate)
        wet.samples[:, start : start + 2 * wet.sample_rate] *= 10 ** (-3 / 20)
        found += "steps down in level" in notices(dry, wet)
    report("High-gain pairs with a level step that is not there", f"{false} of 30", "0")
    report("The same with a dip of 3 dB for 2 s, found", f"{found} of 30")
    echoes = [still_pair(5 * seed + 1)[1:] for seed in range(first_seed, first_seed + 20)]
    for name, step, target in (("the right way round", 1, "0"), ("the wrong way round", -1, "")):
        count = sum("swapped" in notices(*pair[::step]) for pair in echoes)
        report(f"Echo pairs {name}, called swapped", f"{count} of 20", target)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nafx.NafxWarning)
    if sys.argv[1:2] == ["noticing"]:
        noticing(int(sys.argv[2]) if sys.argv[2:] else 3000)
        sys.exit()
    print("| Pair | Wet | Held-out ESR | ESR on the whole clean take | Held-out ESR of the dry |")
    for pair in sys.argv[2:] or PAIRS:
        measure(pair, int(sys.argv[1]) if sys.argv[1:] else 150)
