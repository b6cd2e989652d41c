"""Capture the classic effects into assets/effects: the pedals, and the tables of lesson 4.

It takes about 20 minutes on one core. Give names to make only those.
"""

import sys
import time
from pathlib import Path

import nafx_lab as nafx
from nafx_lab import classic

FOLDER = Path(__file__).parent / "effects"
STEPS = 2000  # The same for all, as the paper gives every model the same number of epochs.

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
# The stompbox exists only as recordings (make_stompbox.py). Its TCN is small, to cost as much a
# step as the others do.
SMALL_TCN = ("shallow TCN", 60, {"architecture": "tcn", "layers": 3, "channels": 16})
for ending, job in ({"": SIZES[""]} | ARCHITECTURES | {"_tcn": SMALL_TCN}).items():
    JOBS[f"captured_stompbox{ending}"] = ("stompbox", *job)

if __name__ == "__main__":
    for name in sys.argv[1:] or JOBS:
        gear, label, seconds, settings = JOBS[name]
        dry, test = nafx.example("guitar_long").crop(0, seconds), nafx.example("guitar")
        if gear in GEAR:  # Made in software, so aligned to the sample.
            wet, test_wet, delay = GEAR[gear](dry), GEAR[gear](test), 0
        else:
            wet, test_wet = nafx.example(f"guitar_long_{gear}"), nafx.example(f"guitar_{gear}")
            delay = 308  # its latency, less three samples for safety
        started = time.process_time()
        effect = nafx.capture(
            dry, wet, steps=STEPS, delay_samples=delay, progress=False, **settings
        )
        effect.name = f"{gear.capitalize()} ({label})"
        effect.info["seconds"] = round(time.process_time() - started, 1)  # of the processor
        nafx.save_effect(effect, FOLDER / f"{name}.nafx")
        error = nafx.compare(test, test_wet, [effect], delay_samples=delay).rows[0].esr
        print(f"{name}: ESR {error:.2g} on other playing, {effect.info['seconds']} s", flush=True)
