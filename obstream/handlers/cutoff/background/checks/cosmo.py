"""COSMO's threshold check (Part VI, section 6.1.4), with the tables of the COSMO model."""

import numpy as np

from obstream.config.background_checks import BackgroundCheckSettings, CosmoSettings
from obstream.handlers.cutoff.background.checks.actions import Finding, Judgement
from obstream.handlers.cutoff.background.checks.cosmo_allowances import (
    inversion_errors,
    pressure_thresholds,
)
from obstream.handlers.cutoff.background.checks.cosmo_tables import (
    AIRCRAFT_TEMPERATURE,
    AIRCRAFT_WIND,
    HEIGHT_MULTIPLE,
    LEVELS_HPA,
    SONDE_HEIGHT,
    SONDE_TEMPERATURE,
    SONDE_WIND,
)
from obstream.handlers.cutoff.background.checks.inputs import Departures, Kind, at_pressure
from obstream.handlers.cutoff.background.checks.multi_level import bad_stretches
from obstream.handlers.cutoff.background.checks.thickness import bad_layers
from obstream.model.codes import Platform
from obstream.model.columns import Array
from obstream.model.flags import DatumEvent, Verdict
from obstream.model.reasons import DatumReason

_SHARES = (
    ((Platform.AIRCRAFT,), Kind.WIND, 0.8),
    ((Platform.PILOT, Platform.PROFILER), Kind.WIND, 0.9),
    ((Platform.BUOY,), Kind.WIND10M, 0.5),
    ((Platform.BUOY,), Kind.PRESSURE, 0.9),
)
_DOUBT_FROM = 0.7  # of the threshold
_HUMIDITY_MULTIPLE, _MOST_HUMIDITY = 3.1, 0.7
_TROPICS_DEGREES, _HUMIDITY_ERROR_TROPICS, _HUMIDITY_ERROR = 30, 0.15, 0.10


def check(departures: Departures, settings: BackgroundCheckSettings) -> Judgement:
    """Judge departures by COSMO's thresholds, then its multi-level and thickness checks."""
    cosmo = settings.cosmo
    error = departures.first_guess_error(settings.errors)
    spread = np.hypot(error, departures.error)
    threshold = _thresholds(departures, cosmo)
    threshold = np.where(departures.of(Kind.GNSS), cosmo.gnss_spreads * spread, threshold)
    size = np.hypot(departures.first, departures.other) / threshold
    over = size > np.where(_confirmable(departures, settings), cosmo.confirmable_up_to, 1)
    calm = departures.calm_aircraft()
    active = departures.active()
    failed = over | calm
    flag = np.select([failed, size > _DOUBT_FROM], [Verdict.INCORRECT, Verdict.PROBABLY_CORRECT], 0)
    failed &= active & ~departures.held

    # An aircraft's wind and temperature stand or fall together.
    aircraft = departures.sent_by(Platform.AIRCRAFT) & departures.of(Kind.WIND, Kind.TEMPERATURE)
    level = departures.subject.level[departures.rows]
    along = aircraft & np.isin(level, level[aircraft & failed])
    suspect = Verdict.PROBABLY_INCORRECT
    findings = [
        Finding(over, DatumReason.FIRST_GUESS),
        Finding(calm, DatumReason.CALM),
        Finding(along, DatumReason.FIRST_GUESS, suspect, DatumEvent.COMBINED_FLAGGING),
    ]
    failed |= along
    if cosmo.multi_level:
        stretches = bad_stretches(departures, active, failed)
        findings.append(Finding(stretches, DatumReason.MULTI_LEVEL, suspect))
        failed |= stretches
    if cosmo.thickness:
        layers = bad_layers(departures, active & ~failed, cosmo.height_factor)
        findings.append(Finding(layers, DatumReason.THICKNESS, suspect))
    return Judgement(flag, (error, error), (spread, spread), findings)


def _confirmable(departures: Departures, settings: BackgroundCheckSettings) -> Array:
    """Mark the data whose neighbours may outweigh the threshold, as in COSMO's spatial check."""
    checked = settings.buddy.variables if settings.buddy.enabled else ()
    return departures.named({"pressure", "zenith_delay"}.intersection(checked))


def _thresholds(departures: Departures, cosmo: CosmoSettings) -> Array:
    """Return the greatest departure that each datum may have, in its own unit."""
    constant = np.full(len(Kind), np.inf)
    constant[[Kind.WIND10M, Kind.PRESSURE]] = cosmo.wind10m_ms, cosmo.pressure_pa
    constant[[Kind.T2M, Kind.RH2M]] = cosmo.t2m_k, cosmo.rh2m
    limit = constant.take(departures.kind)
    aircraft = departures.sent_by(Platform.AIRCRAFT)
    # A satellite's winds are no better than an aircraft's.
    coarse = aircraft | departures.sent_by(Platform.AMV)
    wind, temperature, height = map(departures.of, (Kind.WIND, Kind.TEMPERATURE, Kind.HEIGHT))
    for chosen, row, factor in (
        (wind & ~coarse, SONDE_WIND, cosmo.wind_factor),
        (wind & coarse, AIRCRAFT_WIND, cosmo.wind_factor),
        (temperature & ~aircraft, SONDE_TEMPERATURE, cosmo.temperature_factor),
        (temperature & aircraft, AIRCRAFT_TEMPERATURE, cosmo.temperature_factor),
        (height, SONDE_HEIGHT, cosmo.height_factor * HEIGHT_MULTIPLE),
    ):
        limit[chosen] = factor * at_pressure(departures.pressure[chosen], LEVELS_HPA, row)
    limit[height] *= departures.unit[height]
    for platforms, kind, share in _SHARES:
        limit[departures.sent_by(*platforms) & departures.of(kind)] *= share
    if cosmo.pressure_tendency:
        by_tendency = pressure_thresholds(departures, cosmo.pressure_pa)
        limit = np.where(np.isnan(by_tendency), limit, by_tendency)

    humid = departures.of(Kind.HUMIDITY)
    tropical = np.abs(departures.position[0][departures.owner[humid]]) < _TROPICS_DEGREES
    model = np.where(tropical, _HUMIDITY_ERROR_TROPICS, _HUMIDITY_ERROR)
    if cosmo.inversions:
        model += inversion_errors(departures)[humid]
    spread = np.minimum(np.hypot(model, departures.error[humid]), 2 * model)
    limit[humid] = cosmo.humidity_factor * np.minimum(_HUMIDITY_MULTIPLE * spread, _MOST_HUMIDITY)
    return limit
