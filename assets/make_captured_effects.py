"""Capture the classic effects into assets/effects: the pedals, and the tables of lesson 4.

It takes about twenty minutes on one core. Give names to make only those.
"""

import sys
import time
from pathlib import Path

import nafx_lab as nafx
from nafx_lab import classic

FOLDER = Path(__file__).parent / "effects"
STEPS = 4000  # The same for all, as the paper gives every model the same number of epochs.

GEAR = {
    "overdrive": classic.Overdrive(),
    "distortion": classic.Distortion(),
    "fuzz": classic.Fuzz(),
    "reverb": classic.Reverb(),
}
LSTM_32 = {"architecture": "lstm", "hidden_size": 32}
# Ending of the file's name -> (label, seconds of playing, keywords of capture)
SIZES = {
    "": ("LSTM-32", 60, LSTM_32),
    "_less_data": ("LSTM-32 on 5 s", 5, LSTM_32),
    "_96": ("LSTM-96", 60, {"architecture": "lstm", "hidden_size": 96}),
}
# The other rows of the paper's Table 1, for the distortion only.
ARCHITECTURES = {
    "_wavenet": ("WaveNet", 60, {"architecture": "wavenet", "channels": 12, "layers": 10}),
    "_conv_lstm": ("Conv-LSTM", 60, {"architecture": "conv_lstm"}),
    "_tcn": ("shallow TCN", 60, {"architecture": "tcn"}),
}
JOBS = {
    f"captured_{gear}{ending}": (gear, *job)
    for ending, job in (SIZES | ARCHITECTURES).items()
    for gear in (GEAR if ending in SIZES else ["distortion"])
    if (gear, ending) != ("reverb", "_96")
}

if __name__ == "__main__":
    for name in sys.argv[1:] or JOBS:
        gear, label, seconds, settings = JOBS[name]
        dry = nafx.example("guitar_long").crop(0, seconds)
        wet, started = GEAR[gear](dry), time.process_time()
        # Made in software, so aligned to the sample.
        effect = nafx.capture(dry, wet, steps=STEPS, delay_samples=0, progress=False, **settings)
        effect.name = f"{gear.capitalize()} ({label})"
        effect.info["seconds"] = round(time.process_time() - started, 1)  # of the processor
        nafx.save_effect(effect, FOLDER / f"{name}.nafx")
        test = nafx.example("guitar")
        error = nafx.measure.esr(effect(test), GEAR[gear](test))
        print(f"{name}: ESR {error:.2g} on other playing, {effect.info['seconds']} s", flush=True)
