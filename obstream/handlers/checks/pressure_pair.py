"""A station's pressure against its height and its sea-level pressure."""

from collections.abc import Iterator

import numpy as np

from obstream.config.checks import PressurePairCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.model.codes import Platform, PressureCode, Variable
from obstream.model.columns import Array
from obstream.model.flags import Verdict
from obstream.physics.atmosphere import standard_height
from obstream.physics.constants import STANDARD_LAPSE_RATE, STANDARD_TEMPERATURE
from obstream.physics.hydrostatics import sea_level_pressure

# Under this height (m) NMC takes the two pressures for one (DiMego et al., 3.3.4).
_AT_SEA_LEVEL_M = 7.5


def check(subject: CheckInput, settings: PressurePairCheck) -> Iterator[Finding]:
    """Yield the pressures that contradict their height, or the sea-level pressure."""
    data, owner = subject.data, subject.owner
    rows = subject.rows(Variable.SURFACE_PRESSURE)
    if not len(rows):
        return
    distance = np.abs(standard_height(data.value[rows]) - data.level[rows])
    possible = distance <= settings.max_height_difference_m
    yield Finding(rows[~possible])

    rows = rows[possible]
    at_sea_level = rows[data.level_code[rows] == PressureCode.SEA_LEVEL]
    partner = np.full(len(subject.reports), -1)
    partner[owner[at_sea_level]] = at_sea_level
    station = rows[(data.level_code[rows] == PressureCode.STATION) & (partner[owner[rows]] >= 0)]
    reduced, height = partner[owner[station]], data.level[station]

    screen, measured = subject.rows(Variable.T2M), np.full(len(subject.reports), np.nan)
    measured[owner[screen]] = data.value[screen]
    temperature = measured[owner[station]]
    temperature = np.where(
        temperature > 150, temperature, STANDARD_TEMPERATURE - STANDARD_LAPSE_RATE * height
    )
    misfit = np.abs(
        sea_level_pressure(data.value[station], height, temperature) - data.value[reduced]
    )
    # Services reduce in different ways, and these part with height.
    tolerance = settings.tolerance_pa + settings.tolerance_pa_per_m * np.abs(height)
    failed = misfit > tolerance
    yield Finding(np.append(station[failed], reduced[failed]), Verdict.PROBABLY_INCORRECT)

    if settings.mark_suspect:
        fair = reduced[~failed & (misfit > settings.good_share * tolerance)]
        lone = _without_station_pressure(subject, at_sea_level)
        yield Finding(np.append(fair, lone), Verdict.PROBABLY_CORRECT)


def _without_station_pressure(subject: CheckInput, at_sea_level: Array) -> Array:
    """Return the sea-level pressures of the stations that should have sent their own too."""
    reports, data = subject.reports, subject.data
    sent = (data.variable == Variable.SURFACE_PRESSURE) & (data.level_code == PressureCode.STATION)
    lacking = (reports.platform == Platform.SYNOP) & ~(np.abs(reports.altitude) < _AT_SEA_LEVEL_M)
    lacking &= ~subject.batch.any(sent)
    return np.asarray(at_sea_level[lacking[subject.owner[at_sea_level]]])
