"""Render the scores in scores.py to assets/audio/ with FluidSynth.

Needs Debian's packages fluidsynth and fluid-soundfont-gm.
"""

import argparse
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal
from scores import CLEAN_GUITAR, DRUM_KIT, SCORES, Note, Score

SAMPLE_RATE = 44_100
PEAK = 0.5  # -6 dBFS, as a careful recording has
FADE_S = 0.15
DRUM_CHANNEL = 9
NOTE_OFF, NOTE_ON, PROGRAM_CHANGE, PITCH_BEND = 0x80, 0x90, 0xC0, 0xE0


def midi_events(score: Score) -> Iterator[tuple[float, list[int]]]:
    """Yield (seconds, message). Notes take turns on the channels, so each bends on its own."""
    free_at_s = {channel: -1.0 for channel in range(16) if channel != DRUM_CHANNEL}
    for note in sorted(score.notes, key=lambda note: note.start_s):
        end_s = note.start_s + note.length_s
        channel = DRUM_CHANNEL
        if note.program != DRUM_KIT:
            channel = min(free_at_s, key=lambda channel: free_at_s[channel])
            free_at_s[channel] = end_s
            yield note.start_s, [PROGRAM_CHANGE | channel, note.program]
            for time_s, semitones in pitch_curve(note):
                wheel = min(16383, round(8192 + 4096 * semitones))
                yield note.start_s + time_s, [PITCH_BEND | channel, wheel & 127, wheel >> 7]
        yield note.start_s, [NOTE_ON | channel, note.pitch, note.velocity]
        yield end_s, [NOTE_OFF | channel, note.pitch, 0]


def pitch_curve(note: Note) -> list[tuple[float, float]]:
    """(seconds into the note, semitones above its pitch)."""
    if not (note.bend or note.vibrato):
        return [(0.0, 0.0)]
    time_s = np.arange(0, note.length_s, 0.005)
    bend = 2 * np.sin(np.pi / 2 * np.clip(time_s / 0.14, 0, 1)) ** 2
    wobble = np.sin(np.pi * 5.5 * time_s) ** 2 * np.clip((time_s - 0.12) / 0.15, 0, 1)
    # A finger can only pull a fretted string sharp, or let a bent one back down.
    semitones = bend - 0.5 * note.vibrato * wobble if note.bend else 0.5 * wobble
    return list(zip(time_s, semitones, strict=True))


def midi_file(score: Score) -> bytes:
    """A one-track MIDI file. At the default tempo, 500 ticks a beat make a tick 1 ms."""
    events = sorted(midi_events(score), key=lambda event: event[0])
    events.append((score.length_s + 1, [0xFF, 0x2F, 0]))  # End of track.
    track, now = bytearray(), 0
    for time_s, message in events:
        wait = round(1000 * time_s) - now
        now += wait
        track += bytes([0x80 | wait >> 7, wait & 127, *message])
    return b"MThd" + struct.pack(">IHHH4sI", 6, 0, 1, 500, b"MTrk", len(track)) + track


def render(score: Score, soundfont: Path) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        midi, wav = Path(folder, "score.mid"), Path(folder, "score.wav")
        midi.write_bytes(midi_file(score))
        options = f"-niq --reverb=0 --chorus=0 -r {SAMPLE_RATE} -O float -T wav -F".split()
        subprocess.run(["fluidsynth", *options, wav, soundfont, midi], check=True)
        stereo, _ = soundfile.read(wav)
    mono = stereo[: round(score.length_s * SAMPLE_RATE)].mean(axis=1)
    mono = signal.sosfilt(signal.butter(2, 25, "highpass", fs=SAMPLE_RATE, output="sos"), mono)
    if any(note.program == CLEAN_GUITAR for note in score.notes):
        # A pickup gives next to nothing up here: what there is comes from transposing the samples.
        mono = signal.sosfilt(signal.butter(4, 9000, fs=SAMPLE_RATE, output="sos"), mono)
    fade = round(FADE_S * SAMPLE_RATE)
    mono[-fade:] *= np.cos(np.linspace(0, np.pi / 2, fade)) ** 2
    return PEAK * mono / np.abs(mono).max()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soundfont", type=Path, default="/usr/share/sounds/sf2/FluidR3_GM.sf2")
    soundfont = parser.parse_args().soundfont
    for name, write in SCORES.items():
        samples = render(write(), soundfont)
        path = Path(__file__).parent / "audio" / f"{name}.flac"
        soundfile.write(path, samples, SAMPLE_RATE, "PCM_16", compression_level=1.0)
        print(f"{path.name}: {len(samples) / SAMPLE_RATE:.1f} s")
