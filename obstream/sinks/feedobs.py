"""`fof_<cycle>.nc`: COSMO's feedobs file, with every group in it. See docs/output/feedobs.md."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from obstream.formats import feedobs_codes as codes
from obstream.formats import networks
from obstream.formats.feedobs_file import Table, write_file
from obstream.formats.feedobs_instruments import KNOWN_TO_DACE, instrument_numbers
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import (
    AT_SURFACE,
    GROUPS,
    Coordinate,
    ObsType,
    Platform,
    Variable,
)
from obstream.model.columns import Array, among, offsets, run_starts
from obstream.model.flags import DatumEvent, Significance, Status, significance_of
from obstream.model.reasons import FeedobsCheck as Check
from obstream.model.times import moment
from obstream.physics.atmosphere import standard_height
from obstream.physics.constants import GRAVITY
from obstream.physics.sun import solar_elevation
from obstream.sinks import feedobs_forms as forms
from obstream.sinks.output.view import ProductView

# `l_body` ends at 32767. A longer report goes on in the next, from the start of a level.
_PIECE, _LONGEST_LEVEL = 32000, 700
_AMBIGUOUS = (Variable.AMBIGUOUS_U, Variable.AMBIGUOUS_V)
_SOUNDINGS = (ObsType.TEMP, ObsType.PILOT)
_DEPARTURES = {"first guess": "first_guess_departure", "analysis": "analysis_departure"}


def write(view: ProductView, folder: Path) -> None:
    """Write a product's groups to a feedobs file, and radiances that would stop DACE to another."""
    cycle, window = moment(view.product.cycle_s), _window_min(view)
    name = f"fof_{cycle:%Y%m%d%H%M%S}.nc"
    set_aside: list[str] = []
    write_file(folder / name, _tables_for_dace(view, set_aside), cycle, window)
    if set_aside:
        write_file(folder / f"other_{name}", _other_tables(view, set_aside), cycle, window)


def _tables_for_dace(view: ProductView, set_aside: list[str]) -> Iterator[Table]:
    """Yield all but the radiances of unknown instruments, whose groups go into `set_aside`."""
    for group in view.groups:
        for batch in view.reports(group):
            _count_left_out(batch, view)
            if group not in GROUPS:
                known = _name_instruments(batch, group, view)
                if not known.all() and group not in set_aside:
                    set_aside.append(group)
                batch = batch.select(known)
            if len(batch):
                yield _table(batch, group, view.product.cycle_s)


def _other_tables(view: ProductView, groups: list[str]) -> Iterator[Table]:
    for group in groups:
        for batch in view.reports(group):
            if not (known := _name_instruments(batch, group, view)).all():
                yield _table(batch.select(~known), group, view.product.cycle_s)


def _name_instruments(batch: Batch, group: str, view: ProductView) -> Array:
    """Put WMO's instrument numbers in place of RTTOV's, or -1, and mark those that DACE knows."""
    sensor, satellites = view.settings.radiances.sensors.get(group), batch.reports.identity
    numbers = instrument_numbers(group, networks.numbers(satellites), sensor)
    batch.reports.instrument[:] = np.nan_to_num(numbers, nan=-1)
    return np.isin(numbers, KNOWN_TO_DACE)


def _count_left_out(batch: Batch, view: ProductView) -> None:
    # Refractivity is another form of the bending angles.
    lost = np.isnan(_varno(batch)) & (batch.data.variable != Variable.REFRACTIVITY)
    lost &= batch.data.status == Status.ACTIVE
    view.left_out["COSMO has no number for the variable"] += int(lost.sum())


def _varno(batch: Batch) -> Array:
    """Return COSMO's number of each datum, or NaN for one that the file leaves out."""
    varno = networks.look_up(codes.VARIABLES, networks.variables(batch))
    if (gnss := batch.reports.platform == Platform.GNSS).any():
        # DACE stops at any other variable in such a report.
        varno[batch.spread(gnss) & (batch.data.variable != Variable.ZENITH_DELAY)] = np.nan
    return varno


def _window_min(view: ProductView) -> tuple[int, int]:
    schedule, description = view.settings.cycle.schedule, view.description
    back, on = description.reach_s if description else (-schedule.start, schedule.end)
    return -round(back / 60), round(on / 60)


def _table(batch: Batch, group: str, cycle_s: int) -> Table:
    if group == "conv":
        forms.prefer_relative_humidity(batch)
        forms.refer_to_water(batch)
        forms.heights_as_pressures(batch)
    varno = _varno(batch)
    keep = np.isfinite(varno)
    if group == "scat":
        keep &= _choose_winds(batch)
    if not keep.all():
        batch.reports.count[:] = batch.total(keep)
        batch, varno = Batch(batch.reports, batch.data.take(keep)), varno[keep]
    batch = _split_long(batch)
    header, levels = _header(batch, group, cycle_s), _levels(batch, group)
    if group == "conv":
        _count_sounding_levels(batch, header, levels)
    return header | _values(batch, varno) | levels | _states(batch, header["r_flags"])


def _choose_winds(batch: Batch) -> Array:
    """Mark one wind a cell, the nearer to the first guess. COSMO knows no ambiguous winds."""
    data, owner = batch.data, batch.owner()
    wind = among(data.variable, _AMBIGUOUS)
    distance, rejected = [], data.status & Status.REJECTED > 0
    for rank in (1, 2):
        of_rank = wind & (data.level == rank)
        squares = np.bincount(owner[of_rank], data.first_guess_departure[of_rank] ** 2, len(batch))
        usable = batch.total(of_rank & ~rejected) == 2
        distance.append(np.where(usable, squares, np.inf))
    chosen = batch.spread(np.where(distance[1] < distance[0], 2, 1))
    # With nothing to choose by, the first wind may well point the wrong way.
    unsure = wind & np.isnan(data.first_guess_departure) & (data.status == Status.ACTIVE)
    data.status[unsure] = Status.PASSIVE
    data.events[unsure] |= DatumEvent.MISSING_FIRST_GUESS
    return wind & (data.level == chosen)


def _split_long(batch: Batch) -> Batch:
    if batch.reports.count.max(initial=0) <= _PIECE:
        return batch
    owner, entry = batch.owner(), np.arange(len(batch.data))
    level_start = np.maximum.accumulate(entry * run_starts(owner, batch.data.level_number))
    start = np.where(entry - level_start < _LONGEST_LEVEL, level_start, entry)
    piece = (start - batch.bounds()[owner]) // _PIECE
    pieces = np.ones(len(batch), np.int64)
    np.maximum.at(pieces, owner, piece + 1)
    reports = batch.reports.take(np.repeat(np.arange(len(batch)), pieces))
    reports.count[:] = np.bincount(offsets(pieces)[owner] + piece, minlength=len(reports))
    return Batch(reports, batch.data)


def _header(batch: Batch, group: str, cycle_s: int) -> Table:
    reports = batch.reports
    code_type = networks.code_types(reports)
    renumbered = networks.look_up(codes.CODE_TYPES, code_type)
    code_type = np.where(np.isnan(renumbered), code_type, renumbered)
    obs_type = np.where(reports.platform == Platform.GNSS, codes.GROUND_GNSS, reports.obs_type)
    identity, minutes = reports.identity, (reports.time - cycle_s + 30) // 60
    ascii_only = identity.view(np.uint8).reshape(len(reports), -1).max(axis=1) < 128
    fits = ascii_only & (np.strings.str_len(identity) <= 10)
    sonde = (reports.obs_type == ObsType.TEMP) & (reports.instrument > 0)
    flags = _flags(reports, codes.REPORT_CHECKS)
    state, flags, check = _verdicts(reports.status, flags)
    table = {
        "i_body": batch.bounds()[:-1] + 1,
        "l_body": reports.count,
        "n_level": _level_counts(batch),
        "obstype": obs_type,
        "codetype": code_type,
        "ident": networks.numbers(identity),
        "statid": np.where(fits, identity, reports.station),
        "wsi": networks.wigos_identifiers(identity),
        "lat": reports.latitude,
        "lon": reports.longitude,
        "time": minutes,
        "time_nomi": minutes,
        "z_station": reports.altitude,
        "z_modsurf": reports.orography,
        "r_state": state,
        "r_flags": flags,
        "r_check": check,
        "instype": np.where(sonde, reports.instrument, np.nan),
        "sun_zenit": 90 - solar_elevation(reports.time, reports.latitude, reports.longitude),
        "phase": np.where(reports.obs_type == ObsType.AIREP, reports.flight_phase, np.nan),
        "record": reports.number,
    }
    if group == "amv":
        table["retrtype"] = reports.wind_method
    elif group == "scat":
        table["phase"] = reports.scan_position
    elif group == "gnssro":
        obs_type[:] = codes.OCCULTATION
        table |= {
            "z_station": _curvature_radius(batch),
            "sat_class": reports.constellation,
            "prn": reports.transmitter,
        }
    elif group not in GROUPS:
        obs_type[:] = codes.RADIANCE
        if group in codes.SENSOR_CODE_TYPES:
            code_type[:] = codes.SENSOR_CODE_TYPES[group]
        table |= {
            "instype": _instrument(reports),
            "phase": reports.scan_position,
            "fov": reports.scan_position,
            "scanline": reports.scan_line,
            "sat_zenit": reports.satellite_zenith,
            "sat_azimuth": reports.satellite_azimuth,
            "sun_azimuth": reports.solar_azimuth,
        }
    return table


def _instrument(reports: Reports) -> Array:
    return np.where(reports.instrument < 0, np.nan, reports.instrument)


def _curvature_radius(batch: Batch) -> Array:
    """Return each occultation's local radius of curvature, in the whole metres of `z_station`."""
    radius = np.full(len(batch), np.nan)
    radius[batch.owner()] = batch.data.second_level
    return radius.round()


def _count_sounding_levels(batch: Batch, header: Table, levels: Table) -> None:
    """Make one level of neighbours with the same stored `level`, as DACE does.

    It dismisses a TEMP whose `n_level` is not its own count, and stops at too many levels that
    are standard for only some of their data.
    """
    if not (sounding := np.isin(batch.reports.obs_type, _SOUNDINGS)).any():
        return
    stored = np.nan_to_num(levels["level"], nan=-1).astype(np.float32)
    starts = run_starts(batch.owner(), stored)
    header["n_level"] = np.where(sounding, batch.total(starts), header["n_level"])
    level, standard = np.cumsum(starts), 1 << codes.LEVEL_SIGNIFICANCE.index(Significance.STANDARD)
    marks = np.zeros(len(level) + 1, np.int64)
    marks[level[levels["level_sig"] & standard > 0]] = standard
    levels["level_sig"] |= marks[level]


def _level_counts(batch: Batch) -> Array:
    levels = batch.total(run_starts(batch.owner(), batch.data.level_number))
    single = np.isin(batch.reports.obs_type, (*AT_SURFACE, ObsType.AIREP, ObsType.SATOB))
    return np.where(single, levels.clip(max=1), levels)


def _values(batch: Batch, varno: Array) -> Table:
    data = batch.data
    scale = np.where(data.variable == Variable.GEOPOTENTIAL, 1 / GRAVITY, 1)
    correction = 0 - np.nan_to_num(data.compact("bias")) * scale
    value = data.value * scale + correction
    for variable, offset in codes.CLOUD_TYPE_OFFSETS.items():
        value[data.variable == variable] += offset
    if (varno == Variable.SURFACE_PRESSURE).any():
        forms.renumber_spare_pressures(batch, varno)
    table = {"varno": varno, "obs": value, "bcor": correction, "e_o": data.final_error * scale}
    if data.uses("first_guess_error"):
        table["first guess error"] = data.first_guess_error * scale
    for record, name in _DEPARTURES.items():
        if data.uses(name):
            table[record] = value - getattr(data, name) * scale
            table[record][data.variable == Variable.WIND_DIRECTION] %= 360
    return table


def _levels(batch: Batch, group: str) -> Table:
    reports, data = batch.reports, batch.data
    level, pressure = data.level.copy(), data.pressure()
    kinds: dict[int, int] = {Coordinate.PRESSURE: codes.PRESSURE, Coordinate.HEIGHT: codes.HEIGHT}
    kind = networks.look_up({**kinds, Coordinate.CHANNEL: codes.ORDINAL}, data.coordinate)
    table = {"level": level, "level_typ": kind, "plevel": pressure}
    if group == "conv":
        # A pressure is given at a height of its own, and a standard level's height at a pressure.
        is_mass = among(data.variable, (Variable.SURFACE_PRESSURE, Variable.GEOPOTENTIAL))
        surface = batch.spread(np.isin(reports.obs_type, AT_SURFACE)) & ~is_mass
        height = np.where(kind == codes.HEIGHT, level, batch.spread(reports.altitude))
        level[surface], kind[surface] = height[surface], codes.HEIGHT
        for variable, hours in codes.PERIOD_HOURS.items():
            if (rows := data.variable == variable).any():
                level[rows] = np.nan_to_num(data.period[rows] / 3600, nan=hours)
                kind[rows] = codes.PERIOD
        if (delay := data.variable == Variable.ZENITH_DELAY).any():
            level[delay], kind[delay] = 90, codes.ELEVATION
            table["azimuth"] = np.where(delay, 0, np.nan)
        flown = batch.spread(reports.obs_type == ObsType.AIREP) & np.isfinite(pressure)
        flown &= data.events & DatumEvent.PRESSURE_FROM_HEIGHT > 0
        level[flown], kind[flown] = standard_height(pressure[flown]), codes.FLIGHT_LEVEL
        sounding = batch.spread(np.isin(reports.obs_type, _SOUNDINGS))
        meaning = significance_of(data.level_code * sounding, pressure)
        bits = enumerate(codes.LEVEL_SIGNIFICANCE)
        table["level_sig"] = np.asarray(sum((meaning & int(flag) > 0) << bit for bit, flag in bits))
    elif group in GROUPS:
        table["level_sig"] = np.zeros(len(data), np.int16)
    else:
        table["level_sig"] = batch.spread(_instrument(reports))
    if group == "scat":
        level[:], kind[:] = 0, codes.HEIGHT
    elif group == "gnssro":
        level -= batch.spread(_curvature_radius(batch))
        kind[:] = codes.IMPACT_PARAMETER
        # DACE takes each ray's place from `dlat` and `dlon` alone.
        for shift in (data.latitude_shift, data.longitude_shift):
            shift[np.isnan(shift)] = 0
        table["azimuth"] = data.azimuth
    elif group == "satem":
        table["level_bottom"] = data.second_level
    elif group == "amv":
        table["qual"] = batch.spread(reports.quality)
    if np.isfinite(data.compact("latitude_shift")).any():
        table["dlat"] = batch.spread(reports.latitude) + data.latitude_shift
        table["dlon"] = (batch.spread(reports.longitude) + data.longitude_shift + 180) % 360 - 180
    return table


def _states(batch: Batch, report_flags: Array) -> Table:
    flags = _flags(batch.data, codes.DATUM_CHECKS)
    # A report that is lost through its data is not their cause.
    flags |= batch.spread(report_flags & ~(1 << Check.NO_OBS))
    state, flags, check = _verdicts(batch.data.status, flags)
    return {"state": state, "flags": flags, "check": check}


def _flags(table: Reports | Data, causes: dict[Check, tuple[int, int]]) -> Array:
    flags = (table.status & Status.BLACKLISTED > 0).astype(np.int32) << int(Check.BLACKLIST)
    for column, word in enumerate((table.events, table.events_2)):
        present = int(np.bitwise_or.reduce(word))
        for check, masks in causes.items():
            if mask := int(masks[column]) & present:
                flags |= (word & mask > 0) * np.int32(1 << check)
    if isinstance(table, Reports):
        # The CMA calls a thinned report redundant, and an impossible position out of range.
        for vague, exact in ((Check.REDUNDANT, Check.THIN), (Check.AREA, Check.SUSP_LOCT)):
            flags[flags & 1 << exact > 0] &= ~(1 << vague)
    return flags


def _verdicts(status: Array, flags: Array) -> tuple[Array, Array, Array]:
    """Return states, flags and checks. Only what is not active has flags, and it has one."""
    active = status & Status.ACTIVE > 0
    state = np.where(status & Status.REJECTED > 0, codes.REJECTED, codes.PASSIVE)
    flags = np.where(active, 0, np.where(flags == 0, 1 << Check.RULE, flags))
    check, present = np.full(len(flags), codes.NO_CHECK), int(np.bitwise_or.reduce(flags))
    for bit in reversed(Check):
        if present & 1 << bit:
            check[flags & 1 << bit > 0] = bit
    # Being of a passive kind is not why a datum was rejected.
    other = flags & ~(1 << Check.OBSTYPE)
    if (misnamed := (check == Check.OBSTYPE) & (state == codes.REJECTED)).any():
        check[misnamed] = _verdicts(status[misnamed], other[misnamed])[2]
        flags[misnamed] |= 1 << check[misnamed]
    return np.where(active, codes.ACTIVE, state), flags, check
