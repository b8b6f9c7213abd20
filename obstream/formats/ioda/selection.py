"""Chooses the data that go into IODA files, and gives each its space, location and name."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obstream.config.ioda import IodaSettings
from obstream.formats import networks
from obstream.formats.ioda.names import OBSERVED, SATELLITES, SEA_LEVEL_PRESSURE, SPACES
from obstream.model.batch import Batch
from obstream.model.codes import AT_GROUND, ObsType, Platform, PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, objects, run_starts
from obstream.model.flags import Status
from obstream.model.ordering import first_alike
from obstream.model.platforms import PLATFORM_NUMBERS, stand_in
from obstream.model.surface_level import surface_rows
from obstream.model.variables import by_variable

NAMES = tuple(OBSERVED)
_NAME_OF = by_variable(
    {variable: n for n, row in enumerate(OBSERVED.values()) for variable in row.variables},
    -1,
    np.int8,
)
_AMBIGUOUS = (V.AMBIGUOUS_U, V.AMBIGUOUS_V)
_CHANNEL_BITS = 20


def _space_table() -> Array:
    """Return the space of each platform and name, or -1. The last column is for no name."""
    table = np.full((PLATFORM_NUMBERS, len(NAMES) + 1), -1, np.int8)
    listed = [platform for space in SPACES.values() for platform in space.platforms]
    for platform in Platform:
        for number, space in enumerate(SPACES.values()):
            if stand_in(platform, listed) in space.platforms:
                table[platform, [NAMES.index(name) for name in space.observed]] = number
    return table


_SPACE_OF = _space_table()


@dataclass
class Locations:
    """The data of a batch that go into one file. The arrays have one entry for each of `rows`."""

    space: str
    file: str  # its name, without the prefix and the ending
    batch: Batch
    places: Array  # of all the batch's data; those of one location have the same
    rows: Array  # in the order of their locations
    owner: Array
    name: Array  # an index into `NAMES`

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def _begins(self) -> Array:
        return run_starts(self.places.take(self.rows))

    @cached_property
    def first(self) -> Array:
        """Each location's first datum in the batch."""
        return self.rows[self._begins]

    @cached_property
    def report(self) -> Array:
        """Each location's report in the batch."""
        return self.owner[self._begins]

    @cached_property
    def location(self) -> Array:
        """Each datum's location, from 0."""
        return np.cumsum(self._begins) - 1

    def header(self, column: str) -> Array:
        """Return a column of the reports, for each location."""
        return getattr(self.batch.reports, column).take(self.report)

    def texts(self, per_report: Array) -> Array:
        """Return the reports' byte strings as `str` objects, for each location."""
        starts = run_starts(self.report)
        texts = [text.decode("latin-1") for text in per_report[self.report[starts]].tolist()]
        return objects(texts).take(np.cumsum(starts) - 1)

    def leading(self, column: str) -> Array:
        """Return a column of the data, from each location's first datum."""
        data = self.batch.data
        if not data.uses(column):
            return data.schema[column].blank(len(self))
        return getattr(data, column).take(self.first)

    def sound(self, values: Array, holders: Array) -> Array:
        """Return each location's first value among the data of a mask that are not rejected."""
        unrejected = self.batch.data.status & int(Status.REJECTED | Status.BLACKLISTED) == 0
        rows = np.flatnonzero(holders & unrejected & np.isfinite(values))
        first = np.full(self.places.max() + 1, len(values))
        np.minimum.at(first, self.places.take(rows), rows)
        first = first.take(self.places.take(self.first))
        return np.where(first < len(values), values.take(first, mode="clip"), np.float64(np.nan))

    def is_station_pressure(self) -> Array:
        """Mark the batch's data that are a pressure at the barometer."""
        return (self.batch.data.variable == V.SURFACE_PRESSURE) & ~_at_sea_level(self.batch)


def select(
    batch: Batch, group: str, settings: IodaSettings, left_out: Counter[str]
) -> Iterator[Locations]:
    """Yield a batch's active data, file by file, and count by cause those that get no place."""
    data, owner, places = batch.data, batch.owner(), _places(batch)
    name = _NAME_OF.take(data.variable, mode="clip")
    name[_at_sea_level(batch)] = NAMES.index(SEA_LEVEL_PRESSURE)
    space = _SPACE_OF[batch.spread(batch.reports.platform), name]
    keep = data.status == int(Status.ACTIVE)

    def leave_out(cause: str, unfit: Array) -> None:
        left_out[cause] += int(np.count_nonzero(keep & unfit))
        keep[unfit] = False

    leave_out("no_ioda_variable", space < 0)
    leave_out("no_error", ~(np.isfinite(data.value) & (data.final_error > 0)))
    if group == "gnssro":
        chosen = data.variable == V[settings.occultations.upper()]
        leave_out("other_form", ~chosen & batch.any(chosen & keep)[owner])
    elif group == "scat":
        other, guessed = _other_winds(batch, owner, keep)
        leave_out("other_ambiguity", other & guessed)
        leave_out("other_ambiguity_without_first_guess", other)
    elif group == "conv":
        leave_out("other_form", _other_forms(batch, owner, places, name, keep))
    if group in ("conv", "amv"):
        leave_out("repeated", _repeats(places * len(NAMES) + name, keep))
    elif (radiance := data.variable == V.BRIGHTNESS_TEMPERATURE).any():
        channel = channel_numbers(batch)
        leave_out("no_channel", radiance & (channel == 0))
        leave_out("repeated", _repeats(owner << _CHANNEL_BITS | channel, keep & radiance))

    for number, space_name in enumerate(SPACES):
        rows = np.flatnonzero(keep & (space == number))
        rows = rows.take(np.argsort(places.take(rows), kind="stable"))
        for file, part in _files(batch, group, space_name, rows, owner):
            yield Locations(space_name, file, batch, places, part, owner[part], name[part])


def channel_numbers(batch: Batch) -> Array:
    """Return each radiance's channel, or 0."""
    level = batch.data.level
    return np.where((level >= 1) & (level < 1 << _CHANNEL_BITS), level, 0).astype(np.int64)


def _files(
    batch: Batch, group: str, space: str, rows: Array, owner: Array
) -> Iterator[tuple[str, Array]]:
    """Share a space's rows out among its files."""
    if not len(rows):
        return
    if space != "radiances":
        yield space, rows
        return
    satellite = np.nan_to_num(networks.numbers(batch.reports.identity)).astype(int)[owner[rows]]
    for number in np.unique(satellite).tolist():
        yield f"{group}_{SATELLITES.get(number, f'sat{number}')}", rows[satellite == number]


def _at_sea_level(batch: Batch) -> Array:
    pressure = batch.data.variable == V.SURFACE_PRESSURE
    if pressure.any():
        paob = batch.spread(batch.reports.platform == Platform.PAOB)
        pressure &= (batch.data.level_code == PressureCode.SEA_LEVEL) | paob
    return pressure


def _places(batch: Batch) -> Array:
    """Number the locations: each level of a profile, and all that is measured at the ground.

    JEDI's operator for the pressure looks for the temperature at the same location.
    """
    data, places = batch.data, batch.level_index()
    whole = among(batch.reports.obs_type, (*AT_GROUND, ObsType.SATEM, ObsType.SCATTEROMETER))
    # A mountain station's geopotential belongs to a standard level.
    together = batch.spread(whole) & (data.variable != V.GEOPOTENTIAL)
    together[surface_rows(batch)] = True
    together |= data.variable == V.SURFACE_PRESSURE
    rows = np.flatnonzero(together)
    starts = run_starts(batch.owner()[rows])
    places[rows] = places[rows[starts]][np.cumsum(starts) - 1]
    return places


def _other_forms(batch: Batch, owner: Array, places: Array, name: Array, keep: Array) -> Array:
    """Mark the data whose measurement is also active in a form that goes before theirs."""

    def beside(form: Array, preferred: Array, key: Array) -> Array:
        if not form.any():
            return form
        has_preferred = np.zeros(len(name) + len(batch), bool)  # no key is greater
        has_preferred[key[preferred & keep]] = True
        return form & has_preferred.take(key)

    other = np.zeros(len(name), bool)
    for number, row in enumerate(OBSERVED.values()):
        if row.instead:
            other |= beside(name == number, name == NAMES.index(row.instead), places)
    variable, at_ground = batch.data.variable, among(batch.reports.obs_type, AT_GROUND)
    standard_level = (variable == V.GEOPOTENTIAL) & batch.spread(at_ground)
    return other | beside(standard_level, variable == V.SURFACE_PRESSURE, owner)


def _other_winds(batch: Batch, owner: Array, keep: Array) -> tuple[Array, Array]:
    """Mark each cell's wind that is further from the first guess, or else the second.

    Also mark the winds that have a first guess.
    """
    data = batch.data
    wind, misfits = keep & among(data.variable, _AMBIGUOUS), []
    for rank in (1, 2):
        of_rank = wind & (data.level == rank)
        squares = np.bincount(owner[of_rank], data.first_guess_departure[of_rank] ** 2, len(batch))
        misfits.append(np.where(batch.total(of_rank) == 2, squares, np.inf))
    second = (misfits[1] < misfits[0]) | np.isinf(misfits[0])
    other = wind & (data.level != np.where(second, 2, 1)[owner])
    return other, np.isfinite(data.first_guess_departure)


def _repeats(key: Array, keep: Array) -> Array:
    """Mark the kept data whose key an earlier one has."""
    rows, repeated = np.flatnonzero(keep), np.zeros_like(keep)
    repeated[rows[first_alike(key.take(rows)) != np.arange(len(rows))]] = True
    return repeated
