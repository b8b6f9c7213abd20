"""Reports as the listings see them: a row a level, with wind, temperature, humidity and mass."""

from functools import cached_property

import numpy as np

from obstream.formats.listings import codes
from obstream.model.batch import Batch, Data
from obstream.model.codes import AT_SURFACE, Coordinate, ObsType, Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import among, run_starts
from obstream.model.flags import Status
from obstream.physics.constants import GRAVITY

_WITHOUT_LAYOUT = (ObsType.SATEM, ObsType.OCCULTATION)
_QUANTITIES = {
    "u": (V.U, V.U10M, V.AMBIGUOUS_U),
    "v": (V.V, V.V10M, V.AMBIGUOUS_V),
    "temperature": (V.TEMPERATURE, V.T2M),
    "humidity": (V.RELATIVE_HUMIDITY, V.RH2M),
    "mass": (V.SURFACE_PRESSURE, V.GEOPOTENTIAL),
    "delay": (V.ZENITH_DELAY,),
}
_SHOWN = [variable for variables in _QUANTITIES.values() for variable in variables]
_COLUMNS = ("value", "status", "events", "events_2", "final_error", "first_guess_departure")
_OF_MASS = ("variable", "coordinate", "level", "level_code")


class Listed:
    """A batch, with what every listing says of its reports."""

    def __init__(self, batch: Batch, cycle_s: int) -> None:
        reports = batch.reports
        self.batch, self.reports, self.data = batch, reports, batch.data
        self.owner = batch.owner()
        self.obs_type, self.code_type = codes.types(reports)
        self.hours = (reports.time - cycle_s) / 3600
        self.surface = np.isin(reports.obs_type, AT_SURFACE)

    @cached_property
    def levels(self) -> "Levels":
        """Return the data arranged by level."""
        return Levels(self)


class Levels:
    """A surface report is one level. Of two data that compete for a place, the active one wins."""

    def __init__(self, listed: Listed) -> None:
        reports, data = listed.reports, listed.data
        # The last row stands for the data that a level lacks.
        self._data = Data.concat([data.only(_COLUMNS + _OF_MASS), Data(1, status=0)])
        laid_out = ~np.isin(reports.obs_type, _WITHOUT_LAYOUT)
        number = data.level_number * listed.batch.spread(~listed.surface)
        index = np.cumsum(run_starts(listed.owner, number)) - 1
        shown = np.flatnonzero(listed.batch.spread(laid_out) & among(data.variable, _SHOWN))
        first = shown[run_starts(index[shown])]
        place = np.full(len(data) + 1, -1)
        place[index[first]] = np.arange(len(first))
        self._place, self.owner = place[index], listed.owner[first]
        self.count = np.bincount(self.owner, minlength=len(reports))
        self.surface = listed.surface[self.owner]
        self.gnss = reports.platform[self.owner] == Platform.GNSS
        self.multiple = (self.count > 1) | np.isin(reports.obs_type, (ObsType.TEMP, ObsType.PILOT))
        self.u, self.v, self.temperature, self.humidity, self.mass, self.delay = (
            self.of(*variables, also=_OF_MASS if name == "mass" else ())
            for name, variables in _QUANTITIES.items()
        )
        self.water = self.of(V.WATER_VAPOUR)
        # COSMO lists relative humidity, so that stands for the form that is in use.
        in_use = self.of(V.SPECIFIC_HUMIDITY).status == Status.ACTIVE
        self.humidity.status[in_use & (self.humidity.status == Status.PASSIVE)] = Status.ACTIVE
        self.is_pressure = self.mass.variable == V.SURFACE_PRESSURE
        level, coordinate = data.level[first], data.coordinate[first]
        has_mass = self.mass.variable > 0
        level = np.where(has_mass, self.mass.level, level)
        coordinate = np.where(has_mass, self.mass.coordinate, coordinate)
        self.pressure = np.select(
            [self.is_pressure, coordinate == Coordinate.PRESSURE], [self.mass.value, level], np.nan
        )
        lone = self.surface | ~self.multiple[self.owner]
        self.height = np.select(
            [has_mass & ~self.is_pressure, coordinate == Coordinate.HEIGHT, lone],
            [self.mass.value / GRAVITY, level, reports.altitude[self.owner]],
            np.nan,
        )
        self.code = np.where(has_mass | self.surface, self.mass.level_code, data.level_code[first])

    def of(self, *variables: V, also: tuple[str, ...] = ()) -> Data:
        """Return each level's datum of these variables. Where it has none, the status is 0.

        It has the columns that all quantities need, and `also` those named.
        """
        data, count = self._data, len(self.owner)
        rows = np.flatnonzero(among(data.variable, variables))
        if not len(rows := rows[self._place.take(rows) >= 0]):
            return Data(count, status=0)
        if not run_starts(self._place.take(rows)).all():
            rows = rows[np.lexsort((data.status[rows] != Status.ACTIVE, self._place[rows]))]
            rows = rows[run_starts(self._place[rows])]
        chosen = np.full(count, len(data) - 1)
        chosen[self._place.take(rows)] = rows
        return data.only(_COLUMNS + also).take(chosen)
