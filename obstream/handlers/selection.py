"""Selection by type, code type, variable and area, and of land reports by time and number."""

import numpy as np

from obstream.config.screening import Area, SelectionSettings
from obstream.handlers.domain import in_domain
from obstream.handlers.surface_type import SEA, LandFraction, surface_types
from obstream.model.batch import Data, Reports
from obstream.model.codes import CodeType, Platform
from obstream.model.columns import Array, among
from obstream.model.flags import DatumEvent, ReportEvent
from obstream.model.reasons import DatumReason, ReportReason
from obstream.physics.geometry import in_box

_WMO_DIGITS = 5  # two of the block, and three of the station
_RETRIEVALS = (CodeType.SATEM, CodeType.SATEM_HIGH_RESOLUTION)
_CLOUDY_PATH = 8  # a flag of BUFR table 002022


def unwanted_type(reports: Reports, settings: SelectionSettings) -> Array:
    """Mark the reports whose observation type or code type is not selected."""
    by_type = _unwanted(reports.obs_type, settings.types, settings.exclude_types)
    return by_type | _unwanted(reports.code_type, settings.code_types, settings.exclude_code_types)


def unwanted_place(reports: Reports, settings: SelectionSettings) -> Array:
    """Mark the reports outside the area or the domain, or inside the excluded area."""

    def within(area: Area) -> Array:
        edges = (area.south, area.north, area.west, area.east)
        return in_box(reports.latitude, reports.longitude, *edges)

    unwanted = np.zeros(len(reports), bool)
    if settings.area:
        unwanted |= ~within(settings.area)
    if settings.exclude_area:
        unwanted |= within(settings.exclude_area)
    if settings.domain:
        unwanted |= ~in_domain(reports.latitude, reports.longitude, settings.domain)
    return unwanted


def deselect_reports(reports: Reports, settings: SelectionSettings) -> Array:
    """Flag the unwanted reports, and return their mask."""
    by_type = unwanted_type(reports, settings)
    by_place = unwanted_place(reports, settings)
    for unwanted, reason in (
        (by_type, ReportReason.TYPE_DESELECTED),
        (by_place, ReportReason.AREA_DESELECTED),
    ):
        if unwanted.any():
            reports.reject(unwanted, ReportEvent.DESELECTED, reason)
    return by_type | by_place


def deselect_land(reports: Reports, cycle_s: int, settings: SelectionSettings) -> Array:
    """Flag the land reports that are off time or unnumbered, and return their mask.

    DiMego et al., 3.3.3.
    """
    land = among(reports.platform, (Platform.SYNOP, Platform.METAR))
    off_time = unnumbered = np.zeros(len(reports), bool)
    if settings.land_within is not None:
        off_time = land & (np.abs(reports.time - cycle_s) > settings.land_within)
        reports.reject(off_time, ReportEvent.DESELECTED, ReportReason.OFF_TIME)
    if settings.land_numbered_only:
        identity = reports.identity
        numbered = (np.strings.str_len(identity) == _WMO_DIGITS) & np.strings.isdigit(identity)
        unnumbered = land & ~numbered
        reports.reject(unnumbered, ReportEvent.DESELECTED, ReportReason.UNNUMBERED)
    return np.asarray(off_time | unnumbered)


def deselect_retrievals(
    reports: Reports, settings: SelectionSettings, land: LandFraction | None = None
) -> Array:
    """Flag the retrievals that are not over the sea, or cloudy in the tropics. Return their mask.

    DiMego et al., 3.3.2.
    """
    unwanted = np.zeros(len(reports), bool)
    if not (settings.retrievals_over_sea_only or settings.cloudy_retrievals_beyond):
        return unwanted
    if not len(rows := np.flatnonzero(among(reports.code_type, _RETRIEVALS))):
        return unwanted
    cloudy = np.nan_to_num(reports.processing[rows]).astype(np.int64) & _CLOUDY_PATH > 0
    tropical = np.abs(reports.latitude[rows]) < settings.cloudy_retrievals_beyond
    chosen = {ReportReason.CLOUDY: rows[cloudy & tropical]}
    if settings.retrievals_over_sea_only:
        chosen[ReportReason.NOT_OVER_SEA] = rows[surface_types(reports, rows, land) != SEA]
    for reason, failed in chosen.items():
        reports.reject(failed, ReportEvent.DESELECTED, reason)
        unwanted[failed] = True
    return unwanted


def deselect_variables(data: Data, settings: SelectionSettings) -> None:
    """Reject the data whose variable is not selected."""
    if settings.variables or settings.exclude_variables:
        unwanted = _unwanted(data.variable, settings.variables, settings.exclude_variables)
        data.reject(unwanted, DatumEvent.DESELECTED, DatumReason.DESELECTED)


def _unwanted(codes: Array, only: tuple[int, ...] | None, excluded: tuple[int, ...]) -> Array:
    unwanted = np.isin(codes, excluded) if excluded else np.zeros(len(codes), bool)
    return unwanted | ~np.isin(codes, only) if only else unwanted
