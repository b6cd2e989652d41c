"""Does a pair move by itself? A compressor on a drum loop and a wobbling tape do not count."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from nafx_lab.training.recipes.modulation.fit import Fit
from nafx_lab.training.recipes.modulation.guess import Guess
from nafx_lab.training.recipes.modulation.lfo import added
from nafx_lab.training.recipes.modulation.search import Search

SHORTEST_S = 1.0
LEAST_EXPLAINED = 0.08
FEWEST_CYCLES = 3  # of a level. Over fewer, the LFO's free shape can copy any compressor's gain.
WIDEST_WOW_S = 0.00025
FOLLOWERS_S = (0.003, 0.02, 0.1, 0.5)
RELEASES_S = (0.1, 0.5)


def moves(search: Search) -> bool:
    """Whether an LFO predicts the held-out wet far better than anything that stands still."""
    rate = search.recording.sample_rate
    if search.recording.training_s < SHORTEST_S or search.still_error_share < 5e-4:
        return False
    if search.likeliest.explained < LEAST_EXPLAINED or doubt(search):
        return False
    delays = (guess for guess in search.first_guesses if guess.sweeps == "delay")
    delay = max(delays, key=lambda guess: guess.explained)
    if search.likeliest.level_share < 0.15 and delay.width < WIDEST_WOW_S * rate:
        return False
    best = search.guesses[0]
    shift = best.latency(0, rate)
    recording, best = search.recording.earlier(shift), best.earlier(shift, rate)
    fit = Fit(recording, best)
    still = fit.fixed_filter_errors()
    if best.sweeps == "delay":  # A short echo is too fine a detail for that filter.
        usual = np.median(added(best.lfos, best.track.seconds, best.track.takes))
        held = replace(best.lfos[0], shape=np.full_like(best.lfos[0].shape, usual))
        still = np.minimum(still, Fit(recording, replace(best, lfos=[held])).errors)
    # Compressors move the level too, and may by chance do so in time with some LFO.
    needed = still * ((0.2, 0.2) if best.is_of_level else (0.4, 0.8))  # training, held out
    for _ in range(5):
        if (fit.errors < needed).all():
            return True
        fit.step()
    return bool((fit.errors < needed).all())


def doubt(search: Search) -> str:
    """Why what moves may be no LFO, however well one fits. Empty if there is no such reason."""
    guess = search.likeliest
    track, widest = guess.track, max(guess.lfos, key=lambda lfo: lfo.shape.std())
    if guess.is_of_level and widest.rate_hz * search.recording.training_s < FEWEST_CYCLES:
        return "Only its level moves, and for too few cycles to tell an LFO from a compressor"
    swing = added(guess.lfos, track.seconds, track.takes)[track.weights > 0].std()
    if track.less(*guess.lfos).spread > 0.4 * swing:
        return "No steady cycle was found in it"
    return "What moves in it follows the playing" if _follows_the_playing(search, guess) else ""


def _follows_the_playing(search: Search, guess: Guess) -> bool:
    """Whether the dry's level, now and lately, explains the track about as well as the LFO.

    Or whether the playing repeats with the LFO, as a loop does: then nothing tells the two apart.
    """
    track = guess.track
    step_s = track.seconds[1] - track.seconds[0]
    power = np.interp(
        np.linspace(0, 1, len(track.values)), np.linspace(0, 1, len(search.level)), search.level
    )
    poles = np.exp(-step_s / np.array(FOLLOWERS_S))
    levels = np.log([lfilter([1 - pole], [1, -pole], power) + 1e-4 for pole in poles])
    # A compressor holds each peak, and lets go of it slowly.
    falls = np.arange(len(power)) * step_s / np.array(RELEASES_S)[:, None]
    levels = np.vstack([levels, np.maximum.accumulate(levels[1] + falls, axis=1) - falls])
    lfo = guess.lfos[-1]
    if lfo.rate_hz * search.recording.training_s / len(lfo.phases) > 3:
        places = (32 * (lfo.phase(track.seconds, track.takes) % 1)).astype(int) + 32 * track.takes
        level, places = levels[1][track.weights > 0], places[track.weights > 0]
        usual = np.bincount(places, level) / np.maximum(np.bincount(places), 1)
        if np.var(level - usual[places]) < 0.3 * np.var(level):
            return True
    causes = np.column_stack([np.ones(len(power)), *levels, *levels**2])
    weights = np.linalg.lstsq(causes * track.weights[:, None], track.values * track.weights)[0]
    left = replace(track, values=track.values - causes @ weights)
    return track.less(*guess.lfos).spread > 0.6 * left.spread
