"""Steer the ready-made effects in assets/effects from the example pairs."""

from pathlib import Path

import nafx_lab as nafx

FOLDER = Path(__file__).parent / "effects"

# File name -> (dry, wet, steps). A budget in steps repeats exactly on one machine.
JOBS = {
    "steered_compressor": ("drums", "drums_compressor", 1200),
    "steered_reverb": ("acoustic", "acoustic_reverb", 300),
    "steered_delay": ("guitar", "guitar_delay", 300),
    "steered_amplifier": ("guitar", "guitar_amplifier", 2000),
    "steered_piano_to_guitar": ("piano", "piano_as_guitar", 1200),
}

if __name__ == "__main__":
    for name, (dry, wet, steps) in JOBS.items():
        # The examples are made in software, so they are aligned to the sample.
        effect = nafx.steer(nafx.example(dry), nafx.example(wet), steps=steps, delay_samples=0)
        effect.name = name.replace("_", " ").capitalize()
        nafx.save_effect(effect, FOLDER / f"{name}.nafx")
    aimed = nafx.aim(nafx.example_effect("steered_compressor"), steps=400)
    aimed.name = "Aimed compressor"
    nafx.save_effect(aimed, FOLDER / "aimed_compressor.nafx")
