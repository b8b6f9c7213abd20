"""The steps for a report on its own, in order: as it arrives, and again when parts are merged."""

from obstream.config import Settings
from obstream.handlers.checks import (
    altitude,
    dew_point,
    drift,
    hydrostatic,
    lapse_rate,
    level_limits,
    limits,
    position,
    pressure_pair,
    provider,
    runner,
    shear,
    stray_level,
    superadiabatic,
    time,
    wind_consistency,
)
from obstream.handlers.checks.actions import reopen
from obstream.handlers.checks.adjustments import (
    anemometer,
    level_heights,
    mandatory_levels,
    marine_wind,
    merged_profile,
    radiation,
)
from obstream.handlers.checks.check_input import CheckInput
from obstream.handlers.checks.screen_level import leave_rejected_pressures
from obstream.handlers.checks.thin_levels import thin_levels
from obstream.handlers.selection import deselect_variables
from obstream.handlers.usage import apply_table, withdraw_table
from obstream.model.batch import Batch

# Data that one check rejects are hidden from the next. So the checks that can name the one wrong
# value go before those that reject a pair.
_ORDER = (
    position,
    time,
    altitude,
    drift,
    provider,
    stray_level,
    limits,
    level_limits,
    hydrostatic,
    lapse_rate,
    superadiabatic,
    wind_consistency,
    shear,
    dew_point,
    pressure_pair,
)
# A check that needs no place among them runs after them, in the order of `CheckSettings`.
CHECKS = (*_ORDER, *runner.checks_besides(_ORDER))


def examine(batch: Batch, settings: Settings) -> Batch:
    """Check and adjust the reports, choose their data, and reject those with none left."""
    withdraw_table(batch)  # a merged report is judged afresh
    check_reports(batch, settings)
    batch = adjust(batch, settings)
    batch = choose_data(batch, settings)
    batch.reject_emptied()
    return batch


def check_reports(batch: Batch, settings: Settings) -> None:
    """Flag what fails: first the headers, then the data, then by the users' own checks."""
    if not len(batch):
        return
    runner.check_headers(CHECKS, batch, settings.checks)
    reopen(batch.data)
    checked = CheckInput(batch)
    runner.check_data(CHECKS, checked, settings.checks)
    runner.run_plug_ins(checked, settings.checks)
    leave_rejected_pressures(batch)


def adjust(batch: Batch, settings: Settings) -> Batch:
    """Return the checked reports with their adjustments. Doing it twice changes nothing."""
    wanted = settings.adjustments
    if not len(batch.data):
        return batch
    if wanted.marine_wind.enabled:
        marine_wind.apply(CheckInput(batch), wanted.marine_wind)
    if wanted.anemometer.enabled:  # after NMC's formula, which is for winds as reported
        anemometer.apply(CheckInput(batch), wanted.anemometer)
    if wanted.radiation.enabled:
        radiation.apply(CheckInput(batch), wanted.radiation)
    if wanted.merged_profile.enabled:
        batch = merged_profile.apply(CheckInput(batch), settings)
    if wanted.level_heights.enabled:
        batch = level_heights.apply(CheckInput(batch), settings)
    if wanted.mandatory_levels.enabled:  # last: its passive values must not keep others out
        batch = mandatory_levels.apply(CheckInput(batch), settings)
    return batch


def choose_data(batch: Batch, settings: Settings) -> Batch:
    """Deselect variables, thin levels and apply the usage rules, also again after a merge."""
    deselect_variables(batch.data, settings.selection)
    if settings.thinning.soundings.enabled:
        batch = thin_levels(batch, settings.thinning)
    apply_table(batch, settings.usage)
    return batch
