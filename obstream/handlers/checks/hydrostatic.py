"""NMC's hydrostatic check of standard levels (DiMego et al., 2.3.1).

A layer's residual is its reported thickness less the one that its temperatures give. A wrong
height leaves opposite residuals below and above it; a wrong temperature leaves two of one sign.
"""

from collections.abc import Iterator

import numpy as np

from obstream.config.checks import HydrostaticCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.handlers.checks.profile import Profile, Temperatures
from obstream.model.codes import Variable
from obstream.model.columns import Array
from obstream.model.flags import Level, Verdict
from obstream.physics.constants import GRAVITY, METRES_PER_KELVIN, STANDARD_LAPSE_RATE
from obstream.physics.hydrostatics import exner, thickness

# Table 4: how far a layer's two mean potential temperatures may differ (K), by its base (hPa).
_BASES = 100 * np.array([20, 30, 50, 70, 100, 150, 200, 250, 300, 400, 500, 700, 850, 1000])
_TOLERANCES = (3.3, 4.9, 3.4, 4.6, 3.9, 3.1, 3.9, 4.7, 5.4, 3.2, 3.9, 1.5, 0.9, 1.1)
# The loose limits, as a multiple of those.
_LOOSE = 1.25
# In ln p: a deeper layer is a gap, and a thinner one says nothing of temperature.
_DEEPEST, _THINNEST = 0.75, 0.04
# A missing temperature is made up only this near (in ln p) to a reported one.
_REACH = 0.2
# What rounding does to a residual (m).
_NOISE = 10
# No temperature that passed the limits is wrong by more (K).
_LARGEST_ERROR = 80


def _sides(layers: Array) -> Array:
    """Return the values of the layers below and above each level, in two rows."""
    padded = np.r_[np.nan, layers, np.nan]
    return np.stack([padded[:-1], padded[1:]])


def _located(implied: Array, excessive: Array, least: float, share: float) -> Array:
    """Mark the levels whose two layers point to much the same error."""
    size = np.abs(implied)
    alike = (implied[0] * implied[1] > 0) & (size.min(axis=0) >= share * size.max(axis=0))
    return np.asarray(alike & excessive.all(axis=0) & (size.mean(axis=0) >= least))


def check(subject: CheckInput, settings: HydrostaticCheck) -> Iterator[Finding]:
    """Yield the heights and temperatures that make layers miss their thickness."""
    heights = Profile.of(subject, Variable.GEOPOTENTIAL)
    if len(heights) < 2 or not len(air := Temperatures(subject)):
        return
    main = (heights.standard >= 0) | heights.has(Level.SURFACE)
    yield from _main_levels(air, heights.take(main), settings)
    if main.all():
        return
    # Any other height must fit between those next to it.
    sound = subject.sound[heights.rows]
    heights, main = heights.take(sound), main[sound]
    base, lift, _ = air.anchor(heights.key, heights.pressure)
    residual = np.diff(heights.value) / GRAVITY - air.rise(base[:-1], base[1:]) - np.diff(lift)
    error = _sides(np.where(np.diff(heights.column) == 0, residual, np.nan)) * [[1], [-1]]
    if len(heights) > 2:
        wrong = _located(error, np.isfinite(error), settings.min_height_error_m, 0.5)
        yield Finding(heights.rows[wrong & ~main], Verdict.PROBABLY_INCORRECT)


def _main_levels(
    air: Temperatures, levels: Profile, settings: HydrostaticCheck
) -> Iterator[Finding]:
    base, lift, virtual = _tie(air, levels)
    known = np.isfinite(virtual)
    levels, base, lift, virtual = levels.take(known), base[known], lift[known], virtual[known]
    if len(levels) < 2:
        return

    pressure = levels.pressure
    depth = np.log(pressure[:-1] / pressure[1:])
    depth[(np.diff(levels.column) != 0) | (depth > _DEEPEST)] = np.nan
    reported = np.where(np.isnan(depth), np.nan, np.diff(levels.value) / GRAVITY)
    # Through all the temperatures, and through those at the layer's ends only.
    full = reported - air.rise(base[:-1], base[1:]) - np.diff(lift)
    coarse = reported - METRES_PER_KELVIN * depth * (virtual[:-1] + virtual[1:]) / 2
    middle = exner(np.sqrt(pressure[:-1] * pressure[1:]))
    allowed = np.interp(pressure[:-1], _BASES, _TOLERANCES) * METRES_PER_KELVIN * depth * middle

    height_error = _sides(full) * [[1], [-1]]
    wrong_height = _located(
        height_error, np.abs(height_error) > _sides(allowed), settings.min_height_error_m, 0.5
    )
    telling = np.where(depth >= _THINNEST, depth, np.nan)
    warmth = _sides(-2 * coarse / (METRES_PER_KELVIN * telling))
    excessive = _sides(np.abs(coarse) - allowed) > 0
    least = settings.min_temperature_error_k
    measured = (air.key[base] == levels.key) & ~levels.has(Level.SURFACE)
    doubtful = measured & (excessive & (np.abs(warmth) >= least)).any(axis=0)
    at = np.flatnonzero(doubtful)
    doubtful[at] = _unsupported(air, base[at], warmth[:, at], _sides(full)[:, at], least)
    wrong_temperature = doubtful & _located(warmth, excessive, least, 1 / 3)

    # At the end of a profile one layer must do, unless the level next to it explains that layer.
    explained = np.r_[False, wrong_height | wrong_temperature, False]
    open_side = ~np.stack([explained[:-2], explained[2:]]) & ~explained[1:-1]

    def alone(error: Array, least: float, most: float) -> Array:
        size = np.abs(error)
        return np.asarray(
            (open_side & np.isnan(size[::-1]) & (size >= least) & (size < most)).any(0)
        )

    wrong_height |= alone(height_error, settings.min_height_error_m, np.inf)
    wrong_temperature |= doubtful & alone(warmth * excessive, 1.25 * least, _LARGEST_ERROR)
    yield Finding(
        np.append(levels.rows[wrong_height], air.rows[base[wrong_temperature]]),
        Verdict.PROBABLY_INCORRECT,
    )

    # NMC keeps the ends of a layer whose fault cannot be placed.
    blamed = wrong_height | wrong_temperature
    layer = np.flatnonzero(
        (np.abs(full) >= settings.min_height_error_m) & ~blamed[:-1] & ~blamed[1:]
    )
    yield Finding(levels.rows[np.append(layer, layer + 1)], Verdict.PROBABLY_CORRECT)

    if settings.mark_suspect:
        # Each layer's mean potential temperature, from its heights and from its temperatures.
        thetas = np.stack([reported, reported - full]) / (METRES_PER_KELVIN * telling * middle)
        stable = np.r_[False, (np.diff(thetas) > 0).all(axis=0), False]
        loose = (np.abs(full) >= allowed) & (np.abs(full) < _LOOSE * allowed)
        loose &= ~blamed[:-1] & ~blamed[1:]
        suspect = stable & np.r_[False, loose] & np.r_[loose, False]
        rows = np.append(levels.rows[suspect], air.rows[base[suspect & measured]])
        yield Finding(rows, Verdict.PROBABLY_CORRECT)


def _tie(air: Temperatures, levels: Profile) -> tuple[Array, Array, Array]:
    """Like `Temperatures.anchor`, but reaching under the ground, and not across gaps."""
    base, lift, virtual = air.anchor(levels.key, levels.pressure)
    lacking = np.flatnonzero(lift != 0)
    below, above = air.around(levels.key[lacking])
    under = (below < 0) & (above >= 0)
    at, lowest = lacking[under], above[under]
    down = thickness(air.pressure[lowest], levels.pressure[at], air.virtual[lowest])
    base[at], virtual[at] = lowest, air.virtual[lowest] - STANDARD_LAPSE_RATE * down
    lift[at] = down * (1 + virtual[at] / air.virtual[lowest]) / 2
    nearest = air.pressure[np.stack([base[lacking], above])]
    distance = np.abs(np.log(nearest / levels.pressure[lacking])).min(axis=0)
    virtual[lacking[distance > _REACH]] = np.nan
    return base, lift, virtual


def _unsupported(air: Temperatures, at: Array, warmth: Array, full: Array, least: float) -> Array:
    """Mark the temperatures that the levels around them do not bear out.

    A sharp tropopause or inversion at a standard level looks like an error from afar.
    """
    under, over = air.step(at, -1), air.step(at, 1)
    sides = np.where(np.stack([under, over]) >= 0, np.stack([under, over]), at)
    gaps = np.abs(np.log(air.pressure[sides] / air.pressure[at]))
    expected = air.between(air.value, under, over, air.pressure[at])
    expected = np.where(np.isnan(expected), air.value[np.maximum(under, over)], expected)
    close = np.where(gaps > 0, gaps, np.inf).min(axis=0) < _THINNEST * 1.5
    in_line = (close | (gaps.max(axis=0) == 0)) & (np.abs(air.value[at] - expected) < least / 2)

    # The trial temperature must not spoil the thicknesses through all levels.
    error = np.nansum(warmth, axis=0) / np.isfinite(warmth).sum(axis=0).clip(1)
    trial = full + METRES_PER_KELVIN * gaps / 2 * error
    spoilt = np.nansum(np.abs(trial) - np.abs(full), axis=0) > _NOISE
    return np.asarray(~in_line & ~spoilt)
