"""Rejects surface data that the model's ground does not represent (Kertész, section 7.2)."""

import numpy as np

from obstream.config.background_checks import HeightDifferenceSettings, LandSeaSettings
from obstream.handlers.checks.check_input import NO_ROWS, CheckInput
from obstream.handlers.cutoff.background.checks.actions import Finding, reject
from obstream.handlers.cutoff.background.checks.inputs import AT_SURFACE, KIND_OF, Departures, Kind
from obstream.handlers.surface_type import LandFraction
from obstream.model.batch import Batch
from obstream.model.codes import AT_SEA, CodeType, Coordinate, Platform, Variable
from obstream.model.columns import Array, among
from obstream.model.flags import DatumEvent, ReportEvent, Verdict
from obstream.model.reasons import DatumReason, ReportReason
from obstream.model.surface_level import AT_SCREEN, FALLING, screen_variables

_UNREPRESENTED = Finding(NO_ROWS, DatumReason.MODEL_SURFACE, Verdict.PROBABLY_INCORRECT)
# The height of a sounding's surface level says what a station's pressure does.
_AS_AT_A_STATION = AT_SCREEN | {
    Variable.GEOPOTENTIAL: Variable.SURFACE_PRESSURE,
    Variable.SPECIFIC_HUMIDITY: Variable.RH2M,
}


def _kinds(batch: Batch) -> Array:
    """Return each datum's kind. A sounding's surface level has those of a surface report."""
    return np.asarray(KIND_OF.take(screen_variables(batch, _AS_AT_A_STATION), mode="clip"))


def check_land_sea(
    departures: Departures, fraction: LandFraction, settings: LandSeaSettings
) -> None:
    """Reject the surface data that the settings exclude over land or over sea.

    Where the model has no mask, the kind of station tells land from sea.
    """
    if not settings.over_land + settings.over_sea:
        return
    kind = _kinds(departures.batch)[departures.rows]
    if not among(kind, AT_SURFACE).any():
        return
    reports = departures.batch.reports
    afloat = np.isin(reports.platform, (*AT_SEA, Platform.DROPSONDE))
    land = ~afloat & ~np.isin(reports.code_type, (CodeType.TEMP_SHIP, CodeType.PILOT_SHIP))
    share = fraction(reports)
    land = np.where(np.isnan(share), land, share >= 0.5)
    for names, there, event in (
        (settings.over_land, land, DatumEvent.OVER_LAND),
        (settings.over_sea, ~land, DatumEvent.OVER_SEA),
    ):
        chosen = among(kind, (Kind[name.upper()] for name in names)) & there[departures.owner]
        reject(departures.subject, departures.rows[chosen], _UNREPRESENTED._replace(event=event))


def check_height(check_input: CheckInput, settings: HeightDifferenceSettings) -> None:
    """Reject the surface data that lie too far (m) above or below the model's orography.

    This needs no departure: a station very far from the model's ground may have none.
    """
    reports, data = check_input.reports, check_input.data
    if not settings.enabled or not reports.uses("orography"):
        return
    limits = np.full(len(Kind) + 1, np.inf)  # the last is for a variable of no kind
    limits[list(AT_SURFACE)] = [getattr(settings, f"{kind.name.lower()}_m") for kind in AT_SURFACE]
    kind = _kinds(check_input.batch)
    kind[data.variable == int(Variable.ZENITH_DELAY)] = Kind.PRESSURE
    rows = np.flatnonzero(np.isfinite(limits.take(kind)))
    owner, kind = check_input.owner[rows], kind[rows]
    # A pressure holds at its own level: the barometer's, or the sea's.
    own_level = (kind == Kind.PRESSURE) & (data.coordinate[rows] == Coordinate.HEIGHT)
    # A falling sonde's altitude is that of its release, and says nothing of where it landed.
    ground = np.where(among(reports.platform, FALLING), np.nan, reports.altitude)
    height = np.where(own_level, data.level[rows], ground[owner])
    far = np.abs(height - reports.orography[owner]) > limits[kind]
    reject(check_input, rows[far], _UNREPRESENTED)
    # Far below a plateau lies only the sea level, and not the station.
    marked = owner[far & ~(own_level & (height == 0) & (reports.altitude[owner] != 0))]
    reports.events[marked] |= ReportEvent.FAR_FROM_MODEL_SURFACE
    reports.events_2[marked] |= ReportReason.HEIGHT_DIFFERENCE
