"""Bias correction from the user's coefficient files. The value stays as reported."""

import hashlib
import threading
from functools import partial
from pathlib import Path

import numpy as np

from obstream.config import Settings
from obstream.errors import UsageError
from obstream.formats.bias_coefficients import Table, read_coefficients
from obstream.handlers.cutoff.background.bias.occultations import assign_occultation_bias
from obstream.handlers.cutoff.background.bias.radiances import Predictors, RadianceBias
from obstream.handlers.cutoff.background.bias.stations import StationBias
from obstream.handlers.lists.watch import Watch
from obstream.model.batch import Batch
from obstream.model.codes import Platform, Variable, is_satellite

KEY = "bias.files"


class Coefficients:
    """The bias files at one moment. A later file replaces a station's or a channel's rows."""

    def __init__(self, tables: list[Table]) -> None:
        sites = {key: rows for table in tables for key, rows in table.sites.items()}
        channels = {key: rows for table in tables for key, rows in table.channels.items()}
        self._receivers = {key: rows for table in tables for key, rows in table.receivers.items()}
        # Files without occultations keep the digest that older manifests have for them.
        kinds = (sites, channels, self._receivers) if self._receivers else (sites, channels)
        content = [sorted((tuple(k), sorted(v.items())) for k, v in kind.items()) for kind in kinds]
        self.digest = hashlib.sha256(repr(content).encode()).hexdigest()
        self._stations = StationBias(sites) if sites else None
        self._radiances = RadianceBias(channels) if channels else None

    def correct(self, batch: Batch, predictors: Predictors) -> None:
        """Set the bias, and take it from the departure."""
        if not len(batch):
            return
        if not is_satellite(batch.reports.platform[0]):
            if self._stations:
                self._stations.assign(batch)
        elif batch.reports.platform[0] == Platform.OCCULTATION:
            assign_occultation_bias(batch, self._receivers)
        elif self._radiances and "sensor" in batch.reports.filled():
            self._radiances.assign(batch, batch.reports.group(), predictors)
        _shift_departures(batch, -1)


def uncorrect(batch: Batch) -> None:
    """Give the bias back to the departures, and clear it."""
    _shift_departures(batch, 1)
    if "bias" in batch.data.filled():
        batch.data.bias[batch.data.variable != Variable.BACKSCATTER] = np.nan


def _shift_departures(batch: Batch, sign: int) -> None:
    """Add the bias to the departures with this sign, except that of a backscatter."""
    data = batch.data
    if data.filled().keys() >= {"bias", "first_guess_departure"}:
        rows = np.flatnonzero(np.isfinite(data.bias) & (data.variable != Variable.BACKSCATTER))
        data.first_guess_departure[rows] += sign * data.bias[rows]


_watches: dict[tuple[tuple[str, ...], ...], Watch[Table, Coefficients]] = {}
_first_reading = threading.Lock()


def current_coefficients(settings: Settings) -> Coefficients | None:
    """Return the coefficients as the files now stand, or None if there are no files.

    The first call raises `UsageError` if a file is broken or missing. Later calls take in edits,
    and keep the last good version of a file that breaks.
    """
    if not (files := settings.bias.files):
        return None
    sensors = tuple(settings.radiances.sensors)
    with _first_reading:
        if (files, sensors) not in _watches:
            _watches[files, sensors] = Watch(KEY, files, partial(_read, sensors), Coefficients)
    return _watches[files, sensors].latest()


def _read(sensors: tuple[str, ...], path: Path) -> Table:
    table = read_coefficients(path)
    if unknown := sorted({channel.sensor for channel in table.channels} - {*sensors}):
        raise UsageError(f"{path}: no sensor {unknown[0]}; there are {', '.join(sensors)}")
    return table
