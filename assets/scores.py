"""The music of the example recordings, as lists of MIDI notes.

A bar is a line of steps, ``"E2 . G2! - [E3 B3]? ..."``: a note or a chord in brackets, ``-`` to
hold it and ``.`` for a rest. ``!`` is an accent, ``?`` a soft note, ``x`` a palm mute, ``^`` a
bend up by a tone and ``~`` vibrato. Every score ends in a rest, so that it loops in time.
"""

import random
import re
from dataclasses import dataclass, field, replace

# General MIDI programs, counted from 0.
PIANO, STEEL_GUITAR, JAZZ_GUITAR, CLEAN_GUITAR, MUTED_GUITAR, FINGER_BASS = 0, 25, 26, 27, 28, 33
DRUM_KIT = -1

SEMITONES = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
STEP = re.compile(r"(\[[^\]]+\]|[A-G][#b]?\d|[.-])([!?x^~]*)")


@dataclass(frozen=True)
class Note:
    start_s: float
    length_s: float
    pitch: int
    velocity: int
    program: int
    bend: bool = False
    vibrato: bool = False


@dataclass
class Score:
    """Bars of 4/4, played with a person's small errors of timing and touch."""

    beats_per_minute: float
    program: int
    notes: list[Note] = field(default_factory=list)
    length_s: float = 0.0
    chance: random.Random = field(default_factory=lambda: random.Random(0))

    def bar(self, *voices: str, velocity: int = 88, ring: float = 0, strum_s: float = 0) -> None:
        """Add one bar. Notes ring on for ``ring`` beats, but not far past the bar line."""
        bar_s = 4 * 60 / self.beats_per_minute
        for voice in voices:
            steps = STEP.findall(voice)
            step_s = bar_s / len(steps)
            for index, (names, marks) in enumerate(steps):
                if names in ".-":
                    continue
                held = 1
                while index + held < len(steps) and steps[index + held][0] == "-":
                    held += 1
                length_s = max(0.93 * held * step_s, min(ring * bar_s / 4, bar_s - index * step_s))
                pitches = [pitch_of(name) for name in names.strip("[]").split()]
                if strum_s and index % 2:  # The hand comes back up between the beats.
                    pitches.reverse()
                touch = velocity - 5 * (len(pitches) - 1)  # A chord shares the hand's force.
                for string, pitch in enumerate(pitches):
                    late_s = string * strum_s
                    start_s = self.length_s + index * step_s + late_s
                    self.play(start_s, length_s - late_s, pitch, touch, marks)
        self.length_s += bar_s

    def play(self, start_s: float, length_s: float, pitch: int, velocity: int, marks: str) -> None:
        velocity += 26 * marks.count("!") - 24 * marks.count("?") + self.chance.randint(-5, 5)
        self.notes.append(
            Note(
                start_s=start_s + self.chance.uniform(0.012, 0.022),
                length_s=length_s,
                pitch=pitch,
                velocity=max(12, min(127, velocity)),
                program=MUTED_GUITAR if "x" in marks else self.program,
                bend="^" in marks,
                vibrato="~" in marks,
            )
        )


def pitch_of(name: str) -> int:
    accidental = name[1:].count("#") - name[1:].count("b")
    return 12 * (int(name[-1]) + 1) + SEMITONES[name[0]] + accidental


def guitar() -> Score:
    """In E minor: a riff, a soft arpeggio, a lead line, and chords."""
    score = Score(92, CLEAN_GUITAR)
    score.bar(
        "[E2 B2 E3]! - E2x E2x [G2 D3 G3]! - E2x [A2 E3 A3]! - - . E2x G3 E3 D3 B2", strum_s=0.004
    )
    score.bar("C3 G3? B3? E4 D3 A3? D4? F#4", velocity=72, ring=1.9)
    score.bar("E4 G4 A4!^~ - - - G4 E4? D5! - B4 A4? G4 - E4~ -", velocity=94)
    score.bar(
        "[A2 E3 G3 C4 E4]? - - [G3 C4 E4]?? . A2x [A2 E3 G3 C4] - "
        "[B2 F#3 A3 D#4]! - . [A3 D#4 F#4]? B2 D3 B2? A2",
        strum_s=0.008,
    )
    score.bar("E2x E2x G2 A2 B3 D4? [E2 B2 E3 G3 B3 E4]! - - - - - - . . .", strum_s=0.009)
    return score


def guitar_long() -> Score:
    """A minute of other playing, for training: every four bars are in another style."""
    score = Score(96, CLEAN_GUITAR)
    score.bar("A2x A2x [A2 E3]! - A2x [C3 G3]! - A2x [D3 A3]! - - A2x C3 A2 G2 E2", strum_s=0.003)
    score.bar("F2 C3? A3? E4 G2 D3? B3? G4", velocity=68, ring=1.9)
    score.bar("A4 C5 D5!^~ - - C5 A4? G4 A4!~ - - . E4 G4? D4 C4", velocity=92)
    score.bar("[E2 B2 D3 G#3 B3 E4]! - - - [D3 G#3 B3]? - . .", strum_s=0.01)

    score.bar("D3 A3 D4 F#4 E4 D4 A3 D4", velocity=52, ring=2)
    score.bar("B2 F#3 A3 D4 C#4 A3 F#3 A3", velocity=66, ring=2)
    score.bar("G2 D3 A3 B3 F#4! B3 A3 D3", velocity=82, ring=2)
    score.bar("[A2 E3 A3 D4 E4]! - - [A3 D4 E4] [A2 E3 A3 C#4 E4]! - - .", strum_s=0.012)

    chop = "[G3 B3 D4 F#4]"
    score.bar(f"E2! . {chop} {chop}? . E2x {chop}! . D3 E3 . {chop}? {chop} . G2 A2", strum_s=0.003)
    chop = "[G3 C#4 F#4 A4]"
    score.bar(f"A2! . {chop}? {chop} . A2x {chop}! - . B3 D4 E4 G4! E4? D4 B3", strum_s=0.003)
    score.bar("E5!~ - D5 B4? D5^ - B4 A4 G4 A4? Bb4 A4 G4 E4 D4? E4", velocity=96)
    score.bar("[B3 E4]! - [D4 G4] [B3 E4]? E2! - - .")

    score.bar("F#2x F#2x F#2x [F#2 C#3 F#3]! - F#2x [A2 E3 A3]! -", velocity=100, strum_s=0.003)
    score.bar("[B2 F#3 B3]! - B2x B2x [D3 A3 D4]! - [C#3 G#3 C#4] -", velocity=100, strum_s=0.003)
    score.bar("F#2 A2 B2 C3 C#3! E3 F#3 A3 B3!^ - A3 F#3 E3 C#3 E3? F#3", velocity=90)
    score.bar("[F#2 C#3 F#3]!! - - - - - - .", strum_s=0.005)

    score.program = JAZZ_GUITAR  # The neck pickup.
    score.bar("[D3 F3 C4 E4] - A4? G4 [G2 F3 B3 E4] - D4? B3", velocity=70, strum_s=0.015)
    score.bar("[C3 E3 B3 D4]? - G4 B4 D5!~ - B4? G4", velocity=84, strum_s=0.015)
    score.program = CLEAN_GUITAR
    score.bar("C5 E5 G5!^~ - - - E5 D5? C5 A4 G4? A4 C5~ - - .", velocity=84)
    score.bar("[C3 G3 C4 E4]?? - - - [F2 C3 F3 A3]? - - .", velocity=78, strum_s=0.02)

    for chord in ("[G2 B2 D3 G3 D4 G4]", "[C3 E3 G3 D4 G4]"):
        score.bar(f"{chord}! - {chord} {chord}? - {chord}? {chord} {chord}?", strum_s=0.007)
    score.bar("G4 A4!^ - G4 E4 D4? B3 D4 E4!~ - D4 B3 A3 G3? E3 D3", velocity=90)
    score.bar("G2x A2x [G2 D3 G3 B3 D4 G4]! - - - . .", strum_s=0.012)
    return score


def acoustic() -> Score:
    """Finger-picking in D, then strums with gaps in which a reverb shows."""
    score = Score(88, STEEL_GUITAR)
    score.bar("D3! A3? [D4 F#4] A3? D3 E4 A3? D4", velocity=80, ring=2)
    score.bar("[B2 F#4]! F#3? D4 A3? [G2 G4] D3? B3 A4", velocity=78, ring=1.9)
    chord, top = "[E2 B2 E3 G3 D4 F#4]", "[G3 D4 F#4]"
    score.bar(f"{chord}! - . . {top} {top}? . . [A2 E3 G3 C#4 E4]! - . . . . A2 B2", strum_s=0.007)
    score.bar("[G2 B4]! D3? [B3 A4] G3? [A2 E4] E3? [A3 G4] F#4", velocity=80, ring=1.4)
    score.bar("E4? A3? [D3 A3 D4 F#4]! - - . . .", strum_s=0.016)
    return score


def bass() -> Score:
    """A syncopated line in E minor, with ghost notes."""
    score = Score(92, FINGER_BASS)
    score.bar("E1! - - E1?? G1 - E1? A1! - - . E2? G2 E2 D2 B1", velocity=96)
    score.bar("C2! - - C2?? G2 - C2? . D2! - - D2?? A2 - F#2 D2?", velocity=88)
    score.bar("E2 - - - - B1? D2 E2", velocity=76)
    score.bar("A1! - . A1? E2 G2 A2! . B1! - . B1?? F#2 A2 F#2? D2", velocity=98)
    score.bar("E1 E1? G1 A1 B1 D2? E1! - - - - - - . . .", velocity=98)
    return score


def drums() -> Score:
    """A backbeat with ghost notes, a quiet bar and two fills."""
    kit = {
        "kick": 36, "stick": 37, "snare": 38, "hat": 42, "open": 46,
        "low": 43, "mid": 47, "high": 50, "crash": 49, "ride": 51,
    }  # fmt: skip
    velocities = {"X": 122, "x": 94, "o": 66, "'": 42}
    bars = [
        {"kick": "X.....x...X..o..", "snare": "....X..'.'..X..'", "hat": "x.o.x.o.x.o.x.o."},
        {"kick": "X.o...x...X.....", "snare": "....X..'.'..X.ox", "hat": "x.o.x.o.x...x...",
         "open": "..........x....."},
        {"kick": "x.....o...o.....", "stick": "....x.......x...", "ride": "o.'.o.''o.'.o.'."},
        {"kick": "X.....x.x.......", "snare": "....X..'Xo......", "hat": "x.o.x.o.........",
         "high": "..........Xx....", "mid": "............Xx..", "low": "..............Xx"},
        {"kick": "X..x..x...X.....", "snare": "....X..'.'..X...", "hat": "..o.x.o.x.o.x...",
         "crash": "x..............."},
    ]  # fmt: skip
    score = Score(92, DRUM_KIT)
    step_s = 60 / score.beats_per_minute / 4
    for bar in bars:
        for drum, hits in bar.items():
            for step, hit in enumerate(hits):
                if hit in velocities:
                    start_s = (
                        score.length_s + (step + 0.12 * (step % 2)) * step_s
                    )  # A little swing.
                    score.play(start_s, 0.4, kit[drum], velocities[hit], "")
        score.length_s += 16 * step_s
    return score


def piano() -> Score:
    """A ballad in A minor that swells and fades. It stays within a guitar's range."""
    score = Score(84, PIANO)
    score.bar("E5 - - D5? C5 - B4? C5", "A2 E3? A3? C4? G2 E3? G3? C4?", velocity=78, ring=1.9)
    score.bar("A4 - C5 E5 G5! - E5 D5", "F2 C3? A3? E4? C3 G3? C4? E4?", velocity=88, ring=1.9)
    score.bar(
        "[F4 A4 D5]! . [F4 A4 C5] [F4 A4 D5]! . [E4 A4 B4] [E4 G#4 B4 E5]! -",
        "[D3 A3]! . D3 [D3 A3]! . E3 [E2 E3]! -",
        velocity=90,
    )
    score.bar("C5 - A4? F4? B4 - G#4? E4?", "F2 C3? A3? - E2 B2? D4? -", velocity=74, ring=1.9)
    score.bar("B4? C5? [E4 A4] - - - . .", "A2 E3? [A2 C4] - - - . .", velocity=76)
    return score


def piano_as_guitar() -> Score:
    """The piano's notes at the same instants, on the electric guitar."""
    score = piano()
    score.notes = [replace(note, program=CLEAN_GUITAR) for note in score.notes]
    return score


SCORES = {
    write.__name__: write
    for write in (guitar, guitar_long, acoustic, bass, drums, piano, piano_as_guitar)
}
