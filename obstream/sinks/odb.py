"""`<group>.odb`: ODB-2 with one row a datum. docs/output/odb.md lists the columns."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obstream.formats import networks
from obstream.formats import odb_codes as codes
from obstream.formats.cma.reader import CmaFile
from obstream.formats.odb_frame import MAX_ROWS, MISSING_INTEGER, Column, encode
from obstream.model.batch import Batch, Reports
from obstream.model.codes import GROUPS, CodeType, Coordinate, ObsType, Variable
from obstream.model.columns import Array, run_starts
from obstream.model.reasons import DatumReason, Reason, ReportReason
from obstream.model.times import packed
from obstream.model.variables import FIRST_OWN_VARIABLE
from obstream.physics.constants import DOBSON_UNIT, GRAVITY
from obstream.sinks.output.view import ProductView

Table = dict[str, Column]
_SOUNDINGS = (ObsType.TEMP, ObsType.PILOT)
_NO_PHASE = 7


class _ReasonColumns(NamedTuple):
    """The columns of reasons that one file has, each with its bits."""

    header: dict[str, range]
    body: dict[str, range]


def write(view: ProductView, folder: Path) -> None:
    """Write one ODB-2 file for each group that has data."""
    date, time = packed(view.product.cycle_s)
    for group, ecma in view.ecmas.items():
        reasons = _reason_columns(ecma)
        constants = {
            "expver@desc": _text(np.array([view.experiment.encode()]), 8),
            "andate@desc": _integer(date),
            "antime@desc": _integer(time),
            "latlon_rad@desc": _integer(0),
            "groupid@hdr": _integer(codes.GROUP_IDS.get(group, np.nan)),
        }
        path = folder / f"{group}.odb"
        with view.create(path) as file:
            for batch in view.batches(group):
                file.writelines(_frames(batch, group, constants, reasons))
        if not path.stat().st_size:
            path.unlink()  # readers take a file with no frame for a damaged one


def _reason_columns(ecma: CmaFile) -> _ReasonColumns:
    """Choose the columns for a whole file, since a query fails on a frame that lacks one."""

    def needed(columns: dict[str, range], used: int) -> dict[str, range]:
        return {
            name: bits for name, bits in columns.items() if not bits.start or used >> bits.start
        }

    of_reports = of_data = 0
    for part in ecma.chunks():
        of_reports |= int(np.bitwise_or.reduce(part.report_reasons()))
        of_data |= int(np.bitwise_or.reduce(part.datum_reasons()))
    return _ReasonColumns(
        needed(codes.REPORT_REASON_COLUMNS, of_reports), needed(codes.DATUM_REASON_COLUMNS, of_data)
    )


def _reasons(words: Array, table: type[Reason], columns: dict[str, range]) -> Table:
    return {
        name: _bits(words >> bits.start & (1 << len(bits)) - 1, codes.named_bits(table, bits))
        for name, bits in columns.items()
    }


def _frames(batch: Batch, group: str, constants: Table, reasons: _ReasonColumns) -> Iterator[bytes]:
    if not (numbered := batch.data.variable < FIRST_OWN_VARIABLE).all():  # ODB has no varno
        batch.reports.count[:] = batch.total(numbered)
        batch = Batch(batch.reports, batch.data.take(numbered))
    own_header, own_body = _OWN_COLUMNS[group if group in GROUPS else "radiance"](batch)
    header = {n: c.stored() for n, c in (_header(batch.reports, reasons) | own_header).items()}
    header = {name: column.stored() for name, column in constants.items()} | header
    body, owner = _body(batch, group, reasons) | own_body, batch.owner()
    for start in range(0, len(owner), MAX_ROWS):
        rows = slice(start, start + MAX_ROWS)
        firsts = np.flatnonzero(run_starts(owner[rows]))
        yield encode(
            {name: column.take(owner[rows][firsts]) for name, column in header.items()},
            np.diff(firsts, append=len(owner[rows])),
            {name: column.take(rows).stored() for name, column in body.items()},
        )


def _header(reports: Reports, reasons: _ReasonColumns) -> Table:
    date, time = packed(reports.time)
    code_type = networks.code_types(reports)
    report_type = networks.look_up(codes.REPORT_TYPES, code_type)
    if (ascat := code_type == CodeType.ASCAT).any():
        satellite = networks.numbers(reports.identity[ascat])
        report_type[ascat] = networks.look_up(codes.ASCAT_REPORT_TYPES, satellite)
    events = _todays_events(reports.events, codes.REPORT_EVENTS)
    thinned = reports.events_2 & ReportReason.THINNED > 0
    events.values[thinned] |= 1 << list(codes.REPORT_EVENTS).index("thinned")
    occultation = reports.obs_type == ObsType.OCCULTATION
    return {
        "obstype@hdr": _integer(reports.obs_type),
        "codetype@hdr": _integer(code_type),
        "reportype@hdr": _integer(report_type),
        "seqno@hdr": _integer(reports.number),
        "statid@hdr": _text(reports.identity, 8),
        "date@hdr": _integer(date),
        "time@hdr": _integer(time),
        "lat@hdr": _real(reports.latitude),
        "lon@hdr": _real(reports.longitude),
        "stalt@hdr": _real(np.where(occultation, np.nan, reports.altitude)),
        "orography@modsurf": _real(reports.orography),
        "report_status@hdr": _bits(reports.status, codes.STATUS),
        "report_event1@hdr": events,
        "report_rdbflag@hdr": _bits(reports.rdb_flags, codes.REPORT_RDB),
        "report_cma_event@hdr": _bits(reports.events, codes.CMA_REPORT_EVENTS),
        **_reasons(reports.events_2, ReportReason, reasons.header),
        "report_cma_blacklist@hdr": _integer(reports.blacklist_events),
    }


def _body(batch: Batch, group: str, reasons: _ReasonColumns) -> Table:
    data = batch.data
    level, second = data.level, data.compact("second_level")
    if group == "gnssro":
        second = np.nan  # it is `radcurv`
    elif (by_height := data.coordinate == Coordinate.HEIGHT).any():
        scale = np.where(by_height, GRAVITY, 1)
        level, second = level * scale, second * scale
    variable, value = networks.variables(batch), data.value
    if group == "satem":
        ozone = variable == Variable.OZONE
        variable = np.where(ozone, codes.LAYER_OZONE, variable)
        value = np.where(ozone, value * DOBSON_UNIT, value)
    return {
        "vertco_type@body": _integer(_where(data.coordinate > 0, data.coordinate)),
        "vertco_reference_1@body": _real(level),
        "vertco_reference_2@body": _real(second),
        "entryno@body": _integer(np.arange(len(data)) - batch.spread(batch.bounds()[:-1] - 1)),
        "varno@body": _integer(variable),
        "obsvalue@body": _real(value),
        "biascorr@body": _real(data.compact("bias")),
        "fg_depar@body": _real(data.compact("first_guess_departure")),
        "an_depar@body": _real(data.compact("analysis_departure")),
        "datum_status@body": _bits(data.status, codes.STATUS),
        "datum_event1@body": _todays_events(data.events, codes.DATUM_EVENTS),
        "datum_anflag@body": _bits(data.flags, codes.ANALYSIS_FLAGS),
        "datum_rdbflag@body": _bits(data.rdb_flags, codes.DATUM_RDB),
        "datum_cma_event@body": _bits(data.events, codes.CMA_DATUM_EVENTS),
        **_reasons(data.events_2, DatumReason, reasons.body),
        "datum_cma_blacklist@body": _integer(data.compact("blacklist_events")),
        "obs_error@errstat": _real(data.prescribed_error),
        "final_obs_error@errstat": _real(data.final_error),
        "pers_error@errstat": _real(data.compact("persistence_error")),
        "repres_error@errstat": _real(data.compact("representativeness_error")),
        "fg_error@errstat": _real(data.compact("first_guess_error")),
    }


def _conventional(batch: Batch) -> tuple[Table, Table]:
    reports, code = batch.reports, batch.data.level_code
    sounding, phase = np.isin(reports.obs_type, _SOUNDINGS), reports.flight_phase
    synop = batch.spread(reports.obs_type == ObsType.SYNOP)
    sonde = (reports.obs_type == ObsType.TEMP) & (reports.instrument > 0)
    return {
        "wigosid@hdr": _text(networks.wigos_identifiers(reports.identity)),
        "sonde_type@conv": _integer(_where(sonde, reports.instrument)),
        "flight_phase@conv": _integer(_where(phase != _NO_PHASE, phase)),
    }, {
        "ppcode@conv_body": _integer(_where(synop & (code >= 0), code)),
        "level@conv_body": _bits(code.clip(0) * batch.spread(sounding), codes.LEVEL),
        "time_shift@body": _real(batch.data.compact("time_shift")),
        **_drift(batch),
    }


def _motion_winds(batch: Batch) -> tuple[Table, Table]:
    reports = batch.reports
    return _satellite(reports) | {
        "comp_method@satob": _integer(reports.wind_method),
        "instdata@satob": _integer(reports.instrument_data),
        "dataproc@satob": _integer(reports.processing),
        "quality@satob": _integer(np.round(reports.quality)),
    }, {}


def _scatterometer(batch: Batch) -> tuple[Table, Table]:
    reports, data = batch.reports, batch.data
    return _satellite(reports) | {
        "cellno@scatt": _integer(reports.scan_position),
        "prodflag@scatt": _integer(reports.product_flags),
    }, {
        "azimuth@scatt_body": _real(data.beam_azimuth),
        "incidence@scatt_body": _real(data.beam_incidence),
        "kp@scatt_body": _real(data.beam_noise),
        "invresid@scatt_body": _real(
            np.where(data.level == 2, data.second_residual, data.first_residual)
        ),
        "dirskill@scatt_body": _real(data.directional_skill),
    }


def _radiances(batch: Batch) -> tuple[Table, Table]:
    reports = batch.reports
    return _satellite(reports) | {
        "sensor@hdr": _integer(reports.instrument),
        "zenith@sat": _real(reports.satellite_zenith),
        "azimuth@sat": _real(reports.satellite_azimuth),
        "solar_zenith@sat": _real(90 - reports.solar_elevation),
        "orbit@radiance": _integer(reports.orbit),
        "scanline@radiance": _integer(reports.scan_line),
        "scanpos@radiance": _integer(reports.scan_position),
        "cldcover@radiance": _real(reports.cloud_cover),
    }, {}


def _occultations(batch: Batch) -> tuple[Table, Table]:
    header = _satellite(batch.reports) | {"undulation@gnssro": _real(batch.reports.altitude)}
    return header, {"radcurv@gnssro": _real(batch.data.second_level), **_drift(batch)}


_OWN_COLUMNS: dict[str, Callable[[Batch], tuple[Table, Table]]] = {
    "conv": _conventional,
    "amv": _motion_winds,
    "satem": lambda batch: (_satellite(batch.reports), {}),
    "scat": _scatterometer,
    "gnssro": _occultations,
    "radiance": _radiances,
}


def _satellite(reports: Reports) -> Table:
    return {"satellite_identifier@sat": _integer(networks.numbers(reports.identity))}


def _drift(batch: Batch) -> Table:
    return {
        "lat_shift@body": _real(batch.data.compact("latitude_shift")),
        "lon_shift@body": _real(batch.data.compact("longitude_shift")),
    }


def _todays_events(events: Array, table: dict[str, int]) -> Column:
    word, present = np.zeros(len(events), np.int32), int(np.bitwise_or.reduce(events))
    for bit, event in enumerate(map(int, table.values())):
        if event & present:
            word |= (events & event > 0) * np.int32(1 << bit)
    return _bits(word, tuple((name, 1) for name in table))


def _where(known: Array, values: Array) -> Array:
    return np.where(known, values, np.int32(MISSING_INTEGER))


def _integer(values: Array | float) -> Column:
    return Column("INTEGER", np.asarray(values))


def _real(values: Array | float) -> Column:
    return Column("REAL", np.asarray(values))


def _bits(values: Array, members: codes.Members) -> Column:
    return Column("BITFIELD", values, members)


def _text(latin_1: Array, width: int = 0) -> Column:
    """Align right, as ECMWF does. Readers expect UTF-8."""
    if latin_1.view(np.uint8).max(initial=0) > 127:
        latin_1 = np.strings.encode(np.strings.decode(latin_1, "latin-1"), "utf-8")
    return Column("STRING", np.strings.rjust(latin_1, width) if width else latin_1)
