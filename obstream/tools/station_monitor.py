"""First-guess departures by station, variable and layer, over many cycles."""

import glob
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obstream.config import Settings
from obstream.config.station_monitor import StationMonitorSettings
from obstream.errors import ObstreamError, UsageError
from obstream.formats.cma.layout import Body
from obstream.formats.cma.reader import CmaFile
from obstream.handlers.duplicates.senders import anonymous
from obstream.handlers.level_pressure import pressure_of
from obstream.model.batch import Batch, Data
from obstream.model.codes import AT_SURFACE, Coordinate, ObsType, Platform, PressureCode, Variable
from obstream.model.columns import Array, run_starts
from obstream.model.flags import DatumEvent
from obstream.model.reasons import ReportReason
from obstream.model.variables import UNITS
from obstream.physics.atmosphere import standard_pressure
from obstream.sinks.output import manifest
from obstream.sinks.output.finished import REPLACED
from obstream.sinks.output.view import ProductView, no_ecma, restore_identities
from obstream.tools.robust_sums import RobustSums, Totals

# A series' key is its sender, variable and layer. The layers aloft come after the named ones.
_LAYER_BITS, _VARIABLE_BITS = 17, 15
_NAMED_LAYERS = ("surface", "sea level", "any")
_SURFACE, _SEA_LEVEL, _ANY, _FIRST_ALOFT = range(4)
_FIRST_CHANNEL = 200
_BOTTOM_HPA, _TOP_KM = 1200.0, 100.0
_OCCULTATIONS, _RELATIVE = "gnssro", (Variable.BENDING_ANGLE, Variable.REFRACTIVITY)
_SCREEN_LEVEL = (Variable.T2M, Variable.RH2M, Variable.U10M, Variable.V10M)
_SENSORS = (Platform.RADIANCE, Platform.IMAGER)
# A bias counts only if it is also so many standard errors from zero.
_SIGNIFICANCE = 3.0


class Sender(NamedTuple):
    """A station, or one instrument of a satellite, whose departures are gathered together."""

    platform: int
    station: str
    instrument: int  # of radiances, else 0


class Series(NamedTuple):
    """The departures of one sender, variable and layer, and the verdict on them.

    Bias, spread and the expected spread are in `unit`.
    """

    sender: Sender
    variable: int
    layer: str
    hpa: tuple[float, float] | None
    channel: int | None
    data: int
    reports: int
    cycles: int
    bias: float
    spread: float | None
    expected: float
    gross_share: float
    unjudged: str  # why no verdict is given
    faults: tuple[str, ...]

    @property
    def unit(self) -> str | None:
        """The variable's unit, or for an occultation "fraction", of the first guess."""
        return "fraction" if self.variable in _RELATIVE else UNITS.get(self.variable)


@dataclass
class Findings:
    """The series that the monitor gathered, and the cycles that they come from."""

    series: list[Series] = field(default_factory=list)
    cycles: list[int] = field(default_factory=list)  # those with departures, Unix seconds
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # products that could not be read


def monitor(
    folder: Path, settings: Settings, since_s: float = -np.inf, until_s: float = np.inf
) -> Findings:
    """Gather and judge the departures of the last cutoff of each cycle below a folder."""
    findings, sums = Findings(), _Gathered(settings)
    products = _last_cutoffs(folder, settings, findings)
    cycles = sorted(cycle for cycle in products if since_s <= cycle <= until_s)
    if not cycles:
        period = " in that period" * bool(products)
        raise UsageError("\n".join([*findings.problems, f"{folder}: no product{period} below it"]))
    beside, bare = [-np.inf, *cycles, np.inf], 0
    for index, cycle in enumerate(cycles):
        try:
            view = ProductView.open(products[cycle], settings)
            if not view.ecmas:
                raise no_ecma(view.folder, "take departures from")
            if sums.add(view, beside[index], beside[index + 2]):
                findings.cycles.append(cycle)
            else:
                bare += 1
        except (ObstreamError, OSError) as error:
            findings.problems.append(f"left out: {error}")
    if not findings.cycles:
        advice = (
            f"{folder}: the products have no first-guess departures; make them with "
            "background.files set, or add departures with `obstream screen`"
        )
        raise ObstreamError("\n".join([*findings.problems, *[advice] * bool(bare)]))
    if bare:
        findings.notes.append(f"{bare} of {len(cycles)} cycles have no first-guess departures")
    if sums.without_refractivity:
        findings.notes.append(
            f"{sums.without_refractivity} cycles have occultations, but no file with the "
            'departures of refractivity; add "parquet" to output.formats'
        )
    findings.series = sums.series()
    return findings


def _last_cutoffs(folder: Path, settings: Settings, findings: Findings) -> dict[int, Path]:
    if not folder.is_dir():
        raise UsageError(f"{folder}: no such folder")
    last: dict[int, tuple[int, Path]] = {}
    # Unlike `Path.rglob`, this stays out of hidden staging folders, which vanish at any time.
    names = glob.glob(f"**/{manifest.NAME}", root_dir=folder, recursive=True)  # noqa: PTH207
    for path in sorted(folder / name for name in names):
        if REPLACED in path.relative_to(folder).parts[:-2]:
            continue
        try:
            product = ProductView.open(path.parent, settings).product
        except (ObstreamError, OSError) as error:
            findings.problems.append(f"left out: {error}")
            continue
        cutoff_ms, other = last.get(product.cycle_s, (-np.inf, path))
        if product.cutoff_ms > cutoff_ms:
            last[product.cycle_s] = product.cutoff_ms, path.parent
        elif product.cutoff_ms == cutoff_ms:
            findings.notes.append(f"{path.parent} is passed over: it is the same cutoff as {other}")
    return {cycle: path for cycle, (_, path) in last.items()}


def _own_times(ecma: CmaFile, before: float, cycle: int, after: float) -> tuple[float, float]:
    """Where windows overlap, a report counts in the nearer cycle."""
    back, on = ecma.reach_s

    def border(earlier: float, later: float, default: float) -> float:
        if earlier + on <= later - back:
            return default
        return min(max((earlier + later) / 2, later - back), earlier + on)

    return border(before, cycle, -np.inf), border(cycle, after, np.inf)


class _Gathered:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._limits = settings, settings.station_monitor
        self._edges = [_BOTTOM_HPA, *sorted(set(self._limits.layer_edges_hpa), reverse=True), 0.0]
        self._bands = [0.0, *sorted(set(self._limits.band_edges_km)), _TOP_KM]
        self.without_refractivity = 0  # products
        self._senders: dict[Sender, int] = {}
        self._sums, self._counts = RobustSums(), Totals(3)

    def add(self, view: ProductView, before: float, after: float) -> bool:
        """Return whether the product has departures."""
        product_sums = RobustSums(), Totals(2)  # apart, so that a damaged product adds nothing
        for group, ecma in view.ecmas.items():
            times, compared = _own_times(ecma, before, view.product.cycle_s, after), False
            for part in ecma.chunks():
                if np.isfinite(part.body(Body.FIRST_GUESS_DEPARTURE)).any():
                    batch, compared = part.batch(), True
                    restore_identities(batch.reports, view.contents.long_identities)
                    self._add_batch(batch, True, times, product_sums)
            if group == _OCCULTATIONS and view.lacks:
                self.without_refractivity += compared
            elif group == _OCCULTATIONS:
                for batch in view.reports(group):
                    self._add_batch(batch, batch.data.beyond_cma, times, product_sums)
        self._sums.merge(product_sums[0])
        keys, sums = product_sums[1].result()
        self._counts.add(keys, *sums, np.ones(len(keys)))
        return bool(len(keys))

    def _add_batch(
        self,
        batch: Batch,
        chosen: Array | bool,
        times: tuple[float, float],
        product_sums: tuple[RobustSums, Totals],
    ) -> None:
        reports, data, owner = batch.reports, batch.data, batch.owner()
        counted = reports.events_2 & ReportReason.SUPERSEDED == 0
        counted &= (reports.time >= times[0]) & (reports.time < times[1])
        observed = np.where(data.final_error > 0, data.final_error, data.prescribed_error)
        expected = np.hypot(np.fmax(observed, 0), np.fmax(data.first_guess_error, 0))
        # An occultation's values fall a thousandfold with height, so they count as fractions.
        scale, rays = np.ones(len(data)), np.flatnonzero(np.isin(data.variable, _RELATIVE))
        scale[rays] = data.first_guess(rays)
        usable = np.isfinite(data.first_guess_departure) & (expected > 0) & (scale > 0)
        usable &= counted[owner] & (data.events & DatumEvent.DUPLICATED == 0)
        if not len(rows := np.flatnonzero(usable & chosen & (data.variable > 0))):
            return

        instrument = np.where(np.isin(reports.platform, _SENSORS), reports.instrument, 0)
        names, name = np.unique(reports.identity, return_inverse=True)
        kinds = (name << 17) + (reports.platform.astype(np.int64) << 10) + instrument
        kinds, kind = np.unique(kinds, return_inverse=True)
        stations = [text.decode("latin-1") for text in names.tolist()]
        senders = [self._number(k >> 10 & 127, stations[k >> 17], k & 1023) for k in kinds.tolist()]
        owner, variable = owner[rows], data.variable[rows].astype(np.int64)
        departure, expected = (
            v[rows] / scale[rows] for v in (data.first_guess_departure, expected)
        )
        keys = np.array(senders)[kind[owner]] << _VARIABLE_BITS | variable
        keys = keys << _LAYER_BITS | self._layers(data, rows, reports.obs_type[owner])
        product_sums[0].add(keys, departure, expected)
        order = np.argsort(keys, kind="stable")
        gross = np.abs(departure) > self._limits.gross_limit * expected
        product_sums[1].add(keys[order], gross[order], run_starts(keys[order], owner[order]))

    def _number(self, platform: int, station: str, instrument: int) -> int:
        if platform == Platform.BUOY:  # its number has five figures or seven
            station = re.sub(r"^(\d\d)00(\d{3})$", r"\1\2", station)
        return self._senders.setdefault(Sender(platform, station, instrument), len(self._senders))

    def _layers(self, data: Data, rows: Array, obs_type: Array) -> Array:
        """A height counts by the standard atmosphere, as it does in a blacklist."""
        variable, level, pressure = data.variable[rows], data.height(rows), pressure_of(data, rows)
        aloft = np.searchsorted(-100 * np.array(self._edges[1:-1]), -pressure, "right")
        band = np.searchsorted(1000 * np.array(self._bands[1:-1]), level.round(3), "right")
        aloft = np.where(np.isin(variable, _RELATIVE), band, aloft)
        reduced = (variable == Variable.SURFACE_PRESSURE) & (obs_type == ObsType.SYNOP)
        reduced &= data.level_code[rows] == PressureCode.SEA_LEVEL
        channels = (data.coordinate[rows] == Coordinate.CHANNEL) & (level >= 0) & (level < 100_000)
        surface = np.isin(obs_type, AT_SURFACE) | np.isin(variable, _SCREEN_LEVEL)
        return np.select(
            [reduced, surface, channels, np.isfinite(pressure)],
            [_SEA_LEVEL, _SURFACE, _FIRST_CHANNEL + level, _FIRST_ALOFT + aloft],
            _ANY,
        ).astype(np.int64)

    def series(self) -> list[Series]:
        (keys, counts), senders = self._counts.result(), list(self._senders)
        names = np.array([sender.station.encode("latin-1", "replace") for sender in senders], "S32")
        shared = anonymous(names, self._settings.duplicates).tolist()
        gathered = []
        columns = (keys, *counts.astype(np.int64), *self._sums.moments())
        for key, gross, reports, cycles, data, bias, spread, expected in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            rest, layer = divmod(key, 1 << _LAYER_BITS)
            sender, variable = divmod(rest, 1 << _VARIABLE_BITS)
            few = reports < self._limits.min_reports or cycles < self._limits.min_cycles
            unjudged = "shared identity" if shared[sender] else "too few" * few
            figures = bias, None if np.isnan(spread) else spread, expected, gross / data
            faults = () if unjudged else _faults(reports, *figures, self._limits)
            place = senders[sender], variable, *self._described(variable, layer)
            gathered.append(Series(*place, int(data), reports, cycles, *figures, unjudged, faults))
        return sorted(gathered, key=lambda series: series.sender)

    def _described(
        self, variable: int, layer: int
    ) -> tuple[str, tuple[float, float] | None, int | None]:
        if layer < _FIRST_ALOFT:
            return _NAMED_LAYERS[layer], None, None
        if layer >= _FIRST_CHANNEL:
            return f"channel {layer - _FIRST_CHANNEL}", None, layer - _FIRST_CHANNEL
        if variable in _RELATIVE:
            low, high = self._bands[layer - _FIRST_ALOFT :][:2]
            bottom, top = (standard_pressure([1000 * low, 1000 * high]) / 100).round(4).tolist()
            hpa = bottom if low else _BOTTOM_HPA, top if high < _TOP_KM else 0.0
            return f"{low:g}-{high:g} km", hpa, None
        bottom, top = self._edges[layer - _FIRST_ALOFT :][:2]
        return f"{bottom:g}-{top:g} hPa", (bottom, top), None


def _faults(
    reports: int,
    bias: float,
    spread: float | None,
    expected: float,
    gross_share: float,
    limits: StationMonitorSettings,
) -> tuple[str, ...]:
    """The levels of one sounding err together, so the sample's size is its number of reports."""
    chance = _SIGNIFICANCE * (spread or 0) / reports**0.5
    failed = {
        "bias": abs(bias) > max(limits.max_bias * expected, chance),
        "spread": (spread or 0) > limits.max_spread * expected,
        "gross": gross_share > limits.max_gross_share,
    }
    return tuple(name for name, fails in failed.items() if fails)
