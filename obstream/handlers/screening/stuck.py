"""Platforms whose position or level does not change when it should. The rules are COSMO's."""

import numpy as np

from obstream.config.screening import StuckLevel, StuckPosition
from obstream.handlers.screening.choice import combined
from obstream.handlers.screening.journeys import Journeys
from obstream.model.batch import Reports
from obstream.model.codes import CodeType, Variable
from obstream.model.columns import Array, run_starts
from obstream.model.ordering import first_alike, order_by
from obstream.model.partition import Partition
from obstream.physics.atmosphere import standard_height

_SAME_PLACE_DEGREES = 0.005
_LEAST_REPORTS = 3
_AT_500_HPA, _AT_350_HPA = standard_height([50000, 35000])


def stuck_position(reports: Reports, journeys: Journeys, limit: StuckPosition) -> Array:
    """Mark the reports at a place that holds most of a journey, three of them well apart."""
    rows, number = journeys.rows, journeys.number()
    place = (np.rint(c[rows] / _SAME_PLACE_DEGREES) for c in (reports.latitude, reports.longitude))
    order, first, count = _alike(combined(number, *place))
    time = reports.time[rows[order]]
    earliest, latest = (np.repeat(time[at], count) for at in (first, first + count - 1))
    between = (time - earliest > limit.interval) & (latest - time > limit.interval)
    stuck = np.logical_or.reduceat(between, first)
    stuck &= count > limit.share * journeys.sizes[number[order[first]]]
    return _marked(order, stuck, count)


def under_way(partition: Partition, journeys: Journeys, at: Array, limit: StuckPosition) -> Array:
    """Narrow the mask to vessels that say they move. Any other may be moored or in port."""
    if not at.any():
        return at
    batch, number = partition.take(journeys.rows[at]), journeys.number()
    data = batch.data
    moving = batch.total((data.variable == Variable.SHIP_SPEED) & (data.value >= limit.under_way))
    votes = np.bincount(number[at], np.where(moving > 0, 1, -1), len(journeys.sizes))
    return at & (votes > 0)[number]


def stuck_level(reports: Reports, journeys: Journeys, limit: StuckLevel) -> Array:
    """Mark the reports at a level that holds most of a flight and is too low for a cruise."""
    rows, number = journeys.rows, journeys.number()
    # Mode-S follows light aircraft too, and its level is the one that the controllers rely on.
    low = (reports.altitude[rows] < _AT_350_HPA) & (reports.code_type[rows] != CodeType.MODE_S)
    found = np.zeros(len(rows), bool)
    if low.any():
        rows, number = rows[low], number[low]
        height = reports.altitude[rows]
        order, first, count = _alike(combined(number, np.rint(height)))
        lead, last = order[first], order[first + count - 1]
        lowest = height[lead] < _AT_500_HPA
        share = np.where(lowest, limit.share_below_500_hpa, limit.share_below_350_hpa)
        stuck = (count >= _LEAST_REPORTS) & (count >= share * journeys.sizes[number[lead]])
        stuck &= reports.time[rows[last]] - reports.time[rows[lead]] >= limit.duration
        found[low] = _marked(order, stuck, count)
    return found


def _alike(key: Array) -> tuple[Array, Array, Array]:
    """Return an order that keeps time within equal keys, and each run's start and length."""
    order = order_by(first_alike(key))
    first = np.flatnonzero(run_starts(key[order]))
    return order, first, np.diff(first, append=len(key))


def _marked(order: Array, per_run: Array, count: Array) -> Array:
    found = np.empty(len(order), bool)
    found[order] = np.repeat(per_run, count)
    return found
