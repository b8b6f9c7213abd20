"""NMC's buddy check (DiMego et al., section 5)."""

import heapq

import numpy as np

from obstream.config import Settings
from obstream.config.background_checks import BuddySettings
from obstream.handlers.cutoff.background.checks.actions import Judgement
from obstream.handlers.cutoff.background.checks.inputs import AT_SURFACE, WINDS, Departures, Kind
from obstream.handlers.cutoff.background.checks.neighbours import Residuals, neighbours
from obstream.handlers.duplicates.senders import anonymous
from obstream.jit import kernel
from obstream.model.codes import is_satellite
from obstream.model.columns import Array, combined, groups_of, text_keys
from obstream.model.flags import STANDARD_PRESSURES
from obstream.physics.geometry import cartesian

_DECAY = 2e-12  # per m²: the height errors' correlation is exp(-_DECAY d²)
_LARGE, _ENOUGH, _UNCONFIRMED = 4, 2, 100  # what a large residual adds to its mark and its purges
_HOLD, _PURGE = 1, 2
_LEVELS = -np.log(STANDARD_PRESSURES)


def gather(
    departures: Departures, judged: Judgement, first_row: int, cycle_s: int, settings: Settings
) -> Residuals:
    """Return the residuals of the data that are still active, numbered from `first_row`."""
    named = departures.named(settings.screening.buddy.variables)
    chosen = np.flatnonzero(named & departures.active())
    reports, data = departures.batch.reports, departures.batch.data
    rows, owner = departures.rows[chosen], departures.owner[chosen]
    latitude, longitude = (angle[owner] for angle in departures.position)
    if data.uses("latitude_shift"):
        latitude = latitude + np.nan_to_num(data.latitude_shift[rows])
        longitude = longitude + np.nan_to_num(data.longitude_shift[rows])
    x, y, z = cartesian(latitude, longitude).T
    at_ground = departures.of(*AT_SURFACE, Kind.GNSS)[chosen]
    height = np.where(at_ground, _LEVELS[0], -np.log(departures.pressure[chosen]))
    level = np.searchsorted((_LEVELS[1:] + _LEVELS[:-1]) / 2, height)
    large = (judged.flag[chosen] > 0) & ~departures.held[chosen]
    residuals = Residuals(
        len(rows),
        row=first_row + rows,
        group=departures.kind[chosen].astype(np.int16) * len(_LEVELS) + level,
        source=_sources(departures, settings)[owner],
        x=x,
        y=y,
        z=z,
        # Thousandths of ln p from the standard level, then minutes from the cycle.
        offset=np.rint(np.abs(height - _LEVELS[level]) * 1000).clip(0, 10_000) * 10_000
        + np.minimum(np.abs(reports.time[owner] - cycle_s) // 60, 9_999),
        first=departures.first[chosen],
        other=departures.other[chosen],
        first_spread=judged.spreads[0][chosen],
        other_spread=judged.spreads[1][chosen],
        noise=data.prescribed_error[rows],
        mark=departures.quality[chosen] + _LARGE * large,
    )
    return residuals.take(np.isfinite(x))


def _sources(departures: Departures, settings: Settings) -> Array:
    """Return a key for each report's source.

    A source is a station or flight, a nameless one's degree square, or a satellite's spot.
    """
    reports = departures.batch.reports
    (latitude, longitude) = map(np.nan_to_num, departures.position)
    source = text_keys(reports.filled().get("station", reports.identity))
    by_place = anonymous(reports.identity, settings.duplicates)
    source[by_place] = combined(source[by_place], latitude[by_place] // 1, longitude[by_place] // 1)
    by_place = is_satellite(reports.platform)
    source[by_place] = combined(
        source[by_place], latitude[by_place] // 1e-3, longitude[by_place] // 1e-3
    )
    return source


def eliminated(residuals: Residuals, settings: BuddySettings) -> Array:
    """Return the rows that the check removes, in order."""
    removed = [np.empty(0, np.int64)]
    for members in groups_of(residuals.group):
        group = residuals.take(members)
        place = np.column_stack([group.x, group.y, group.z]).astype(float)
        buddies = neighbours(group, place, settings)
        values = np.column_stack(
            [group.first, group.other, group.first_spread, group.other_spread, group.noise]
        )
        is_wind = bool(group.group[0] // len(_LEVELS) in WINDS)
        flags = _flags(place, values, group.mark, buddies, is_wind, settings.noise_allowance)
        # Of two with as many purge flags the larger residual goes first.
        size = np.hypot(group.first / group.first_spread, group.other / group.other_spread)
        removed.append(group.row[_remove_stepwise(buddies, flags, group.mark, size)])
    return np.sort(np.concatenate(removed))


@kernel
def _flags(
    place: Array, values: Array, mark: Array, buddies: Array, is_wind: bool, allowance: float
) -> Array:
    """Return the flag that each residual gets from each of its buddies."""
    flags = np.zeros(buddies.shape, np.int8)
    for residual in range(len(buddies)):
        across = max(np.hypot(place[residual, 0], place[residual, 1]), 1.0)
        for column in range(buddies.shape[1]):
            buddy = buddies[residual, column]
            if buddy < 0:
                break
            dx, dy = place[buddy, 0] - place[residual, 0], place[buddy, 1] - place[residual, 1]
            square = dx**2 + dy**2 + (place[buddy, 2] - place[residual, 2]) ** 2
            east = ((dy * place[residual, 0] - dx * place[residual, 1]) / across) ** 2
            noise = allowance * np.hypot(values[residual, 4], values[buddy, 4])
            agree, apart, from_model = True, 0.0, 0.0
            for part in range(1 + is_wind):
                correlation = np.exp(-_DECAY * square)
                if is_wind:  # geostrophic: it falls faster across the component than along it
                    correlation *= 1 - 2 * _DECAY * (east if part else square - east)
                spread = (values[residual, 2 + part] + values[buddy, 2 + part]) / 2
                difference = abs(values[residual, part] - values[buddy, part])
                agree &= difference <= max((3.5 - 2.5 * correlation) * spread, noise)
                apart += difference**2
                from_model += values[buddy, part] ** 2
            if not agree:
                flags[residual, column] = _PURGE * (mark[residual] >= mark[buddy])
            elif mark[residual] < _LARGE or apart < from_model:
                flags[residual, column] = _HOLD
    return flags


def _remove_stepwise(buddies: Array, flags: Array, mark: Array, size: Array) -> Array:
    """Take out the residual with most purge flags, withdraw the flags that it set, and repeat."""
    holds = (flags == _HOLD).sum(axis=1)
    purges = (flags == _PURGE).sum(axis=1)
    purges += _UNCONFIRMED * (mark >= _LARGE)
    purges[mark == 0] = 0
    due = np.flatnonzero((holds < _ENOUGH) & (purges >= _ENOUGH))
    if not len(due):
        return due
    # Only the flags on a residual that may yet be removed need following.
    receiver, column = np.nonzero((flags > 0) & (purges >= _ENOUGH)[:, None])
    giver = buddies[receiver, column]
    order = np.argsort(giver, kind="stable")
    bounds = np.searchsorted(giver[order], np.arange(len(mark) + 1))
    given = flags[receiver, column][order]
    return np.flatnonzero(_drain(due, holds, purges, size, bounds, receiver[order], given))


@kernel
def _drain(
    due: Array,
    holds: Array,
    purges: Array,
    size: Array,
    bounds: Array,
    receiver: Array,
    flag: Array,
) -> Array:
    removed = np.zeros(len(holds), np.bool_)
    queue = [(-purges[residual], -size[residual], residual) for residual in due]
    heapq.heapify(queue)
    while queue:
        count, _, residual = heapq.heappop(queue)
        if removed[residual] or -count != purges[residual]:
            continue
        removed[residual] = True
        for edge in range(bounds[residual], bounds[residual + 1]):
            other = receiver[edge]
            holds[other] -= flag[edge] == _HOLD
            purges[other] -= flag[edge] == _PURGE
            if holds[other] < _ENOUGH <= purges[other] and not removed[other]:
                heapq.heappush(queue, (-purges[other], -size[other], other))
    return removed
