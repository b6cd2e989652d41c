"""Play the dry examples through the classic effects, into assets/audio/."""

from pathlib import Path

import soundfile

import nafx_lab as nafx
from nafx_lab import classic

# Each wet example is the first word of its name through this effect, and nothing else.
EFFECTS = {
    "drums_compressor": classic.Compressor(
        threshold_db=-36, ratio=6, attack_ms=0.2, release_ms=60, makeup_db=18
    ),
    "guitar_delay": classic.Delay(),
    "guitar_amplifier": classic.Amplifier(),
    "acoustic_reverb": classic.Reverb(),
    "guitar_overdrive": classic.Overdrive(),
    "guitar_distortion": classic.Distortion(),
    "guitar_fuzz": classic.Fuzz(),
}

if __name__ == "__main__":
    for name, effect in EFFECTS.items():
        wet = effect(nafx.example(name.split("_")[0]))
        peak = abs(wet.samples).max()
        if peak >= 1:
            raise SystemExit(f"{name} would clip, with a peak of {peak:.2f}. Turn it down.")
        path = Path(__file__).parent / "audio" / f"{name}.flac"
        soundfile.write(path, wet.samples.T, wet.sample_rate, "PCM_16", compression_level=1.0)
        print(f"{path.name}: {nafx.measure.loudness(wet):.1f} LUFS, peak {peak:.2f}")
