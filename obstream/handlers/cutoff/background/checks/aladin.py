"""ALADIN's background check (Kertész, section 7.3)."""

import numpy as np

from obstream.config.background_checks import AladinRule, BackgroundCheckSettings
from obstream.handlers.cutoff.background.checks.actions import Finding, Judgement
from obstream.handlers.cutoff.background.checks.inputs import (
    AT_SURFACE,
    HEIGHTS,
    TEMPERATURES,
    WINDS,
    Departures,
    Kind,
)
from obstream.model.codes import SONDES, Platform
from obstream.model.columns import Array, among
from obstream.model.flags import STANDARD_PRESSURES, Verdict
from obstream.model.reasons import DatumReason

_CALM_STRICTNESS = 10
_DIRECTION_ABOVE_PA, _DIRECTION_FROM_MS = 70000, 15


def check(departures: Departures, settings: BackgroundCheckSettings) -> Judgement:
    """Flag departures from 0 to 3 by their square over its expected value (Kertész, 7.3)."""
    aladin = settings.aladin
    error = departures.first_guess_error(settings.errors)
    spread = np.hypot(error, departures.error)
    table = np.tile(np.array(aladin.other, float), (len(Kind), 1))
    for kinds, row in {
        WINDS: aladin.wind,
        HEIGHTS: aladin.height,
        TEMPERATURES: aladin.temperature,
    }.items():
        table[list(kinds)] = row
    limits = table.T.take(departures.kind, axis=1)
    for rule in aladin.rules:
        limits[:, _governed(departures, rule)] = np.array(rule.limits)[:, None]
    # A wind is judged by the mean of its components' squares.
    square = (departures.first**2 + departures.other**2) / (1 + departures.is_wind) / spread**2

    def flags(size: Array) -> Array:
        return np.asarray((size > limits).sum(axis=0))

    plain = flags(square)
    strict = flags(np.where(departures.calm_aircraft(), _CALM_STRICTNESS * square, square))
    flag = np.minimum(strict + _turned(departures, aladin.direction_degrees), Verdict.INCORRECT)

    between = departures.sent_by(*SONDES, Platform.PROFILER) & ~departures.of(*AT_SURFACE)
    between[between] = ~np.isin(departures.pressure[between], STANDARD_PRESSURES)
    least = np.where(between, Verdict.PROBABLY_INCORRECT, Verdict.INCORRECT)
    # The reason is the first rule that takes the flag so far.
    stages = {
        DatumReason.FIRST_GUESS: plain,
        DatumReason.CALM: strict,
        DatumReason.WIND_DIRECTION: flag,
    }
    findings = [
        Finding((stage >= least) & (flag == verdict), reason, verdict)
        for reason, stage in stages.items()
        for verdict in (Verdict.INCORRECT, Verdict.PROBABLY_INCORRECT)
    ]
    return Judgement(flag, (error, error), (spread, spread), findings)


def _governed(departures: Departures, rule: AladinRule) -> Array:
    """Mark the data of a rule's types and variables."""
    variable, obs_type = departures.batch.data.variable, departures.batch.reports.obs_type
    first, second = (
        among(variable[rows], rule.variables) for rows in (departures.rows, departures.second)
    )
    sent = among(obs_type[departures.owner], rule.types) if rule.types else True
    return np.asarray((first | second) & sent)


def _turned(departures: Departures, limits: tuple[float, float, float]) -> Array:
    """Mark strong winds aloft whose direction flag is 2 or more."""
    turned = departures.of(Kind.WIND) & (departures.pressure < _DIRECTION_ABOVE_PA)
    observed, model = departures.winds(turned)
    strong = np.minimum(np.abs(observed), np.abs(model)) > _DIRECTION_FROM_MS
    turned[turned] = strong & (np.abs(np.angle(observed * model.conj(), deg=True)) > limits[1])
    return turned
