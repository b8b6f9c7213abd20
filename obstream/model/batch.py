"""A batch of reports: one table of headers and one of data, as in the CMA itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from obstream.jit import lean_kernel
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import GROUPS, Coordinate, ObsType, Variable
from obstream.model.columns import Array, Columns, column, offsets, ranges, run_starts
from obstream.model.flags import DatumEvent, Flag, ReportEvent, Status
from obstream.model.gather import between
from obstream.model.passed_on import DTYPE as PASSED_ON
from obstream.model.reasons import NO_DATUM_REASON, NO_REPORT_REASON, DatumReason, ReportReason

_BLACKLISTED, _REJECTED = int(Status.BLACKLISTED), int(Status.REJECTED)
# With fewer, an index for each row costs less than the calls that copy runs of rows.
_FEW_DATA = 5000
_JUDGED = ("status", "events")
# The place in `GROUPS` of each observation type, or the one after the last.
_GROUP_OF = np.full(max(ObsType) + 2, len(GROUPS))
for _number, _obs_types in enumerate(GROUPS.values()):
    _GROUP_OF[list(_obs_types)] = _number
_ONLY_BEYOND_CMA = {"period", "azimuth", "beyond_cma"}


class Reports(Columns):
    """The reports' headers, one row for each report."""

    obs_type: Array = column(np.int8)
    code_type: Array = column(np.int16)
    platform: Array = column(np.int8)
    identity: Array = column("S32", b"")
    wigos: Array = column("S32", b"")
    time: Array = column(np.int64)  # Unix seconds
    has_seconds: Array = column(bool)
    latitude: Array = column(float, np.nan)  # degrees
    longitude: Array = column(float, np.nan)  # degrees, -180 to 180
    altitude: Array = column(float, np.nan)  # m
    instrument: Array = column(np.int16)  # a sonde's type, BUFR table 002011
    flight_phase: Array = column(np.int8, 7)  # BUFR table 008004
    flight_number: Array = column("S8", b"")  # the identity is the aircraft's, if it has one
    launch_time: Array = column(float, np.nan)  # of a sounding, Unix seconds
    status: Array = column(np.int8, Status.ACTIVE)
    events: Array = column(np.int32)
    events_2: Array = column(np.int64)  # the bits of `model.reasons`
    blacklist_events: Array = column(np.int32)
    rdb_flags: Array = column(np.int32)
    orography: Array = column(float, np.nan)  # the model's, m
    first_guess_mark: Array = column(np.int64)  # of what early departures were computed from
    count: Array = column(np.int32)  # of data
    count_beyond_cma: Array = column(np.int32)  # how many of those are `Data.beyond_cma`

    # Of satellite reports. The identity is the satellite's number, BUFR table 001007.
    sensor: Array = column("S16", b"")  # of radiances; it names their group
    orbit: Array = column(np.float32, np.nan)
    scan_line: Array = column(np.float32, np.nan)
    scan_position: Array = column(np.float32, np.nan)  # or a scatterometer's cell
    satellite_zenith: Array = column(float, np.nan)  # degrees, as are the next two
    satellite_azimuth: Array = column(float, np.nan)  # or a scatterometer's track
    solar_elevation: Array = column(float, np.nan)
    solar_azimuth: Array = column(float, np.nan)  # degrees, as is the next
    scan_angle: Array = column(float, np.nan)  # from nadir, negative in a line's first half
    transmitter: Array = column(np.float32, np.nan)  # of an occultation, BUFR element 001050
    constellation: Array = column(np.float32, np.nan)  # the transmitter's, BUFR table 002020
    surface_type: Array = column(np.float32, np.nan)  # BUFR table 008012, or for SSM/I 013202
    cloud_cover: Array = column(np.float32, np.nan)  # %
    wind_method: Array = column(np.float32, np.nan)  # BUFR table 002023
    instrument_data: Array = column(np.float32, np.nan)  # BUFR table 002021
    processing: Array = column(np.float32, np.nan)  # BUFR table 002022
    passed_on: Array = column(PASSED_ON, b"")  # see `model.passed_on`
    product_flags: Array = column(np.int32)  # of a scatterometer, Table 6.33
    grid_km: Array = column(np.float32, np.nan)  # between a scatterometer's cells
    cone_distance: Array = column(np.float32, np.nan)  # of a scatterometer's cell on open water
    pressure: Array = column(np.float32, np.nan)  # of a motion wind, Pa
    frequency: Array = column(np.float32, np.nan)  # of a motion wind's channel, Hz
    quality: Array = column(np.float32, np.nan)  # thinning prefers the higher

    received_ms: Array = column(np.int64, NO_RECEIPT)
    correction: Array = column(np.int16)  # the higher, the later a correction
    from_text: Array = column(bool)  # sent in an alphanumeric code, not in BUFR
    restricted: Array = column(bool)  # its source has marked it against redistribution
    supplement: Array = column(bool)  # ECMWF's second record of a SYNOP
    fragment: Array = column(np.int8)  # a `Fragment`, or 0
    parts: Array = column(np.int8)  # the `Level.PART_` bits that a sounding covers
    digest: Array = column("S16", b"")  # equal for exact repeats
    fingerprint: Array = column(np.int64)  # of the source and heading: orders exact repeats
    unchecked: Array = column("S64", b"")  # "name=cause;" for each plug-in that failed on it

    # The origin: the record on the log, the message in the record, the subset in the message.
    partition: Array = column(np.int16)
    offset: Array = column(np.int64)
    message: Array = column(np.int32)
    subset: Array = column(np.int32)
    heading: Array = column("S22", b"")
    source: Array = column(object, b"")  # the message's bytes
    whole_subset: Array = column(bool, True)  # false if split from a subset or merged from several

    # Given at the cutoff: the place in the product, from 1, and the identity in 8 characters.
    number: Array = column(np.int32)
    station: Array = column("S8", b"")

    def digest_words(self) -> Array:
        """Return the digests as two 64-bit words each."""
        return np.ascontiguousarray(self.digest).view("<u8").reshape(-1, 2)

    def cma_count(self) -> Array:
        """Return how many of each report's data the CMA holds."""
        return self.count - self.count_beyond_cma if self.uses("count_beyond_cma") else self.count

    def count_restricted(self) -> int:
        """Return how many reports are marked against redistribution."""
        return int(np.count_nonzero(self.compact("restricted")))

    def group(self) -> str:
        """Name the group of reports that all belong to one."""
        if self.uses("sensor") and self.sensor[0]:
            return str(self.sensor[0].decode())
        return next(name for name, obs_types in GROUPS.items() if self.obs_type[0] in obs_types)

    def reject(
        self, rows: Array, event: ReportEvent, reason: ReportReason = NO_REPORT_REASON
    ) -> None:
        """Reject these headers alone. `Batch.reject` also rejects their data."""
        self.status[rows] = self.status[rows] & _BLACKLISTED | _REJECTED
        self.events[rows] |= int(event)
        if reason:
            self.events_2[rows] |= int(reason)


class Data(Columns):
    """A report's data follow each other level by level."""

    variable: Array = column(np.int16)
    value: Array = column(float, np.nan)  # SI
    level_number: Array = column(np.int32)  # within the report
    coordinate: Array = column(np.int8)
    level: Array = column(float, np.nan)  # Pa or m
    second_level: Array = column(float, np.nan)  # a layer's bottom; `level` is its top
    level_code: Array = column(np.int16, -1)  # `Level` bits, or a SYNOP's `PressureCode`
    # A drifting sonde's distance from the report's time (s) and position (degrees).
    time_shift: Array = column(np.float32, np.nan)
    latitude_shift: Array = column(float, np.nan)
    longitude_shift: Array = column(float, np.nan)
    period: Array = column(np.float32, np.nan)  # s; it ends at the time and its shift
    sensor_height: Array = column(np.float32, np.nan)  # m above the ground, or the sea
    azimuth: Array = column(np.float32, np.nan)  # of an occultation's ray, degrees from north
    beyond_cma: Array = column(bool)  # the CMA has no words for it, so the ECMA leaves it out
    status: Array = column(np.int8, Status.ACTIVE)
    events: Array = column(np.int32)
    events_2: Array = column(np.int64)  # the bits of `model.reasons`
    blacklist_events: Array = column(np.int32)
    rdb_flags: Array = column(np.int32)
    flags: Array = column(np.int32)  # five verdicts of 0 to 3, in four bits each
    prescribed_error: Array = column(float, np.nan)
    persistence_error: Array = column(float, np.nan)
    final_error: Array = column(float, np.nan)
    representativeness_error: Array = column(float, np.nan)
    first_guess_error: Array = column(float, np.nan)
    first_guess_departure: Array = column(float, np.nan)
    analysis_departure: Array = column(float, np.nan)
    check_constant_1: Array = column(float, np.nan)  # the probability of gross error
    check_constant_2: Array = column(float, np.nan)  # the range of possible values
    bias: Array = column(float, np.nan)  # to be taken from the value
    radiance_cost: Array = column(float, np.nan)
    radiance_departure: Array = column(float, np.nan)
    # Of a scatterometer's beam, in degrees and per cent, and of its wind retrieval.
    beam_azimuth: Array = column(float, np.nan)
    beam_incidence: Array = column(float, np.nan)
    beam_noise: Array = column(float, np.nan)
    first_residual: Array = column(float, np.nan)
    second_residual: Array = column(float, np.nan)
    directional_skill: Array = column(float, np.nan)

    def pressure(self) -> Array:
        """Return each datum's level where that is a pressure."""
        return np.where(self.coordinate == Coordinate.PRESSURE, self.level, np.nan)

    def height(self, rows: Array) -> Array:
        """Return these data's levels, with a bending angle's impact parameter as a height (m)."""
        level = self.level[rows]
        if len(rays := np.flatnonzero(self.variable[rows] == int(Variable.BENDING_ANGLE))):
            level[rays] -= self.second_level[rows[rays]]
        return np.asarray(level)

    def first_guess(self, rows: Array) -> Array:
        """Return these data's first guess, from the value, the bias and the departure."""
        bias = np.nan_to_num(self.bias[rows]) if "bias" in self.filled() else 0
        return np.asarray(self.value[rows] - bias - self.first_guess_departure[rows])

    def reject(self, rows: Array, event: DatumEvent, reason: DatumReason = NO_DATUM_REASON) -> None:
        """Reject these data, and record the event and the reason."""
        self.status[rows] = self.status[rows] & _BLACKLISTED | _REJECTED
        self.events[rows] |= int(event)
        if reason:
            self.events_2[rows] |= int(reason)

    def judge(self, rows: Array, verdict: Array | int, flag: Flag = Flag.FINAL) -> None:
        """Raise one of these data's flags to a `Verdict`. A worse one stays."""
        word = self.flags[rows]
        self.flags[rows] = word & ~(15 << flag) | np.maximum(word >> flag & 15, verdict) << flag


@dataclass
class Batch:
    """Reports and their data. Each report's `count` says how many of the data are its own."""

    reports: Reports = field(default_factory=Reports)
    data: Data = field(default_factory=Data)

    def __len__(self) -> int:
        return len(self.reports)

    @property
    def nbytes(self) -> int:
        """Return the memory that the columns and the source messages take, in bytes."""
        sources = sum(
            map(len, self.reports.source[run_starts(self.reports.fingerprint >> 16)].tolist())
        )
        return self.reports.nbytes + self.data.nbytes + sources

    def bounds(self) -> Array:
        """Return where each report's data start, and where the last end."""
        return offsets(self.reports.count)

    def owner(self) -> Array:
        """Return each datum's report."""
        return self.spread(np.arange(len(self)))

    def spread(self, per_report: Array) -> Array:
        """Repeat each report's value for its data."""
        return np.asarray(per_report).repeat(self.reports.count)

    def data_rows(self, reports: Array) -> Array:
        """Return the data of the reports that an index array or a mask names."""
        return ranges(self.bounds()[:-1][reports], self.reports.count[reports])

    def total(self, per_datum: Array) -> Array:
        """Count or add up integers over each report's data."""
        return np.diff(offsets(per_datum)[self.bounds()])

    def any(self, per_datum: Array) -> Array:
        """Mark the reports that have a datum of this mask."""
        marked = np.empty(len(self), bool)
        _mark_any(self.bounds(), np.ascontiguousarray(per_datum, bool), marked)
        return marked

    def level_index(self) -> Array:
        """Number each datum's level through the whole batch."""
        index = np.empty(len(self.data), np.int64)
        _number_levels(self.bounds(), self.data.level_number.astype(np.int32, copy=False), index)
        return index

    def beside(self, rows: Array, *variables: Variable) -> list[Array]:
        """Return the value of each variable on the same level as these data, or NaN."""
        index = self.level_index()
        columns, wanted = [], index[rows]
        for variable in variables:
            values = np.full(index[-1] + 1 if len(index) else 0, np.nan)
            holders = np.flatnonzero(self.data.variable == int(variable))
            values[index.take(holders)] = self.data.value.take(holders)
            columns.append(values.take(wanted))
        return columns

    def take(self, rows: Array) -> "Batch":
        """Copy the reports that an index array or a mask names, with their data."""
        return Batch(self.reports.take(rows), self.data.take(self.data_rows(rows)))

    def select(self, keep: Array) -> "Batch":
        """Like `take` with a mask, but with no copy when every report is kept."""
        if keep.all():
            return self
        if len(self.data) < _FEW_DATA:
            return self.take(keep)
        edges = np.flatnonzero(np.append(keep, False) != np.append(False, keep))
        return Batch(between(self.reports, edges), between(self.data, self.bounds()[edges]))

    def for_cma(self) -> "Batch":
        """Return the reports with only the data that the CMA has words for."""
        if not np.any(self.data.compact("beyond_cma")):
            return self
        columns = {name: c.copy() for name, c in self.reports.only(_JUDGED).filled().items()}
        reports = Reports(len(self), **self.reports.filled() | columns)
        reports.count = self.reports.cma_count()
        vars(reports).pop("count_beyond_cma")
        words = self.data.only(Data.schema.keys() - _ONLY_BEYOND_CMA)
        batch = Batch(reports, words.take(~self.data.beyond_cma))
        if not reports.whole_subset.all():
            # In a merged report, the levels that are left out lay between the others.
            rows = batch.data_rows(reports.count < self.reports.count)
            index = batch.level_index()
            first = np.maximum.accumulate(index * run_starts(batch.owner()))
            batch.data.level_number[rows] = (index - first)[rows]
        reports.reject((reports.count == 0) & (self.reports.count > 0), ReportEvent.NO_DATA)
        if reports.obs_type[0] == ObsType.OCCULTATION:  # only these have active data beyond it
            batch.reject_emptied()
        return batch

    def by_group(self) -> Iterator[tuple[str, "Batch"]]:
        """Yield the name and the reports of each group that has any."""
        reports, groups = self.reports, _GROUP_OF.take(self.reports.obs_type, mode="clip")
        if reports.uses("sensor"):
            sensed = reports.sensor != b""
            groups[sensed] = len(GROUPS)
            for sensor in np.unique(reports.sensor[run_starts(reports.sensor) & sensed]).tolist():
                yield sensor.decode(), self._members(reports.sensor == sensor)
        sizes = np.bincount(groups).tolist()
        for number, (group, size) in enumerate(zip(GROUPS, sizes, strict=False)):
            if size:
                yield group, self if size == len(self) else self._members(groups == number)

    def _members(self, member: Array) -> "Batch":
        return self.select(member).pruned(bool(member.all()))

    def rounded(self) -> "Batch":
        """Round the positions in place, by 0.01 mm at most, so that all sources give the same.

        The CMA holds radians, from which 52.5 would come back as 52.50000000000001.
        """
        self.reports.latitude = self.reports.latitude.round(10)
        self.reports.longitude = self.reports.longitude.round(10)
        return self

    def pruned(self, unmixed: bool) -> "Batch":
        """Free the columns that only other groups' reports filled."""
        return self if unmixed else Batch(self.reports.pruned(), self.data.pruned())

    def reject(
        self, rejected: Array, event: ReportEvent, reason: ReportReason = NO_REPORT_REASON
    ) -> None:
        """Reject the reports of a mask, and with them their data."""
        self.reports.reject(rejected, event, reason)
        self.settle()

    def reject_emptied(self) -> None:
        """Reject the reports that had data for the analysis and have lost them all."""
        status = self.data.status
        if not (rejected := status & _REJECTED > 0).any():
            return
        emptied = self.any(rejected & np.isfinite(self.data.prescribed_error))
        if (emptied := emptied & ~self.any(status == int(Status.ACTIVE))).any():
            self.reject(
                emptied & (self.reports.status == Status.ACTIVE), ReportEvent.ALL_DATA_REJECTED
            )

    def settle(self) -> None:
        """Let no datum be more active than its report."""
        status = self.reports.status
        if (rejected := status & _REJECTED > 0).any():
            self.data.reject(self.data_rows(rejected), DatumEvent.REPORT_REJECTED)
        if (passive := status & int(Status.PASSIVE) > 0).any():
            rows = self.data_rows(passive)
            self.data.status[rows[self.data.status[rows] == int(Status.ACTIVE)]] = Status.PASSIVE

    @staticmethod
    def concat(parts: Sequence["Batch"]) -> "Batch":
        """Join batches in order. A single one is not copied."""
        if len(parts) == 1:
            return parts[0]
        reports = Reports.concat([part.reports for part in parts])
        return Batch(reports, Data.concat([part.data for part in parts]))


@lean_kernel
def _number_levels(bounds: Array, level_number: Array, index: Array) -> None:
    level = -1
    for report in range(len(bounds) - 1):
        before = -(2**62)
        for at in range(np.uint64(bounds[report]), np.uint64(bounds[report + 1])):
            level += level_number[at] != before
            index[at], before = level, level_number[at]


@lean_kernel
def _mark_any(bounds: Array, marked: Array, has_marked: Array) -> None:
    for report in range(len(has_marked)):
        has_marked[report] = False
        for at in range(np.uint64(bounds[report]), np.uint64(bounds[report + 1])):
            if marked[at]:
                has_marked[report] = True
                break
