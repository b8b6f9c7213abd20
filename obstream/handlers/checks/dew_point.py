"""A dew point above the temperature, or at odds with a sonde's specific humidity."""

from collections.abc import Iterator

import numpy as np

from obstream.config.checks import DewPointCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.model.codes import Coordinate
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.model.flags import Verdict
from obstream.physics.humidity import specific_from_vapour, vapour_from_dew_point


def check(subject: CheckInput, settings: DewPointCheck) -> Iterator[Finding]:
    """Yield the dew points above their temperature, and the other data that are in doubt."""
    value = subject.data.value
    for dew_point, temperature in ((V.DEW_POINT_2M, V.T2M), (V.DEW_POINT, V.TEMPERATURE)):
        if not len(rows := subject.rows(dew_point)):
            continue
        partner = subject.partner(rows, temperature)
        excess = (value[rows] - value[partner]).round(6)
        failed = (partner >= 0) & (excess > settings.tolerance_k)
        yield Finding(rows[failed])
        # Either may be wrong, unless the temperature has passed the checks of a profile.
        doubted = partner[failed & (excess >= settings.both_from_k)]
        if temperature == V.TEMPERATURE:
            doubted = doubted[~subject.is_sonde[subject.owner[doubted]]]
        yield Finding(doubted, Verdict.PROBABLY_INCORRECT)
    if subject.has_sondes:
        contradicted = _contradicted(subject, settings.humidity_tolerance)
        yield Finding(contradicted, Verdict.PROBABLY_INCORRECT)


def _contradicted(subject: CheckInput, tolerance: float) -> Array:
    """Return the sondes' specific humidities that are not those of their level's dew point."""
    data, rows = subject.data, subject.rows(V.SPECIFIC_HUMIDITY)
    rows = rows[subject.is_sonde[subject.owner[rows]]]
    if not len(rows := rows[data.coordinate[rows] == int(Coordinate.PRESSURE)]):
        return rows
    vapour = vapour_from_dew_point(subject.beside(rows, V.DEW_POINT))
    implied = specific_from_vapour(vapour, data.level[rows])
    if not len(rows := rows[np.abs(data.value[rows] - implied) > tolerance * implied]):
        return rows
    # Merging makes one level of all those at a pressure, each with a dew point of its own.
    dew_levels, level = subject.level[subject.rows(V.DEW_POINT)], subject.level[rows]
    count = np.searchsorted(dew_levels, level, side="right") - np.searchsorted(dew_levels, level)
    return np.asarray(rows[count == 1])
