"""Runs a check and flags what it finds.

A check is a module of this package. Its section of `CheckSettings` and its reason have the
module's name. It defines one or both of:

- `check_header(reports, settings)`, which returns a mask of the reports to reject;
- `check(checked, settings)`, which yields a `Finding` for the data that it doubts.
"""

from collections.abc import Sequence
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

from obstream.config.checks import CheckSettings
from obstream.handlers.checks import plug_ins
from obstream.handlers.checks.actions import act
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.model.batch import Batch
from obstream.model.flags import DatumEvent
from obstream.model.reasons import DatumReason, ReportReason


@cache
def name_of(check: ModuleType) -> str:
    """Return the name that a check shares with its settings and its reason."""
    return check.__name__.rpartition(".")[2]


def checks_besides(placed: Sequence[ModuleType]) -> list[ModuleType]:
    """Return the other checks that have settings, in the order in which those are declared."""
    taken = {*map(name_of, placed), "plug_ins", "plug_in_timeout"}
    names = [name for name in CheckSettings.model_fields if name not in taken]
    return [import_module(f"{__package__}.{name}") for name in names]


def check_headers(check: ModuleType, batch: Batch, settings: CheckSettings) -> None:
    """Reject the reports that fail a check, if it is on and looks at headers."""
    options = getattr(settings, name_of(check))
    if options.enabled and "check_header" in vars(check):
        reason = ReportReason[name_of(check).upper()]
        if (failed := check.check_header(batch.reports, options)).any():
            batch.reject(failed, reason.row.event, reason)


def check_data(check: ModuleType, checked: CheckInput, settings: CheckSettings) -> None:
    """Flag the data that fail a check, if it is on and looks at data."""
    options = getattr(settings, name_of(check))
    if options.enabled and "check" in vars(check):
        reason = DatumReason[name_of(check).upper()]
        of_profiles = reason.row.event == DatumEvent.VERTICAL_CONSISTENCY
        if not of_profiles or checked.is_sonde.any():
            for finding in check.check(checked, options):
                act(checked, finding, reason)


def run_plug_ins(checked: CheckInput, settings: CheckSettings) -> None:
    """Reject what the users' own checks find, taking them in the order of their names."""
    if checked.batch.reports.uses("unchecked"):
        checked.batch.reports.unchecked[:] = b""  # a merged report is judged afresh
    for name, table in sorted(settings.plug_ins.items()):
        if table.get("enabled", True):
            reports, data = plug_ins.run(name, table, checked.batch, settings.plug_in_timeout)
            act(checked, Finding(np.flatnonzero(data)), DatumReason.PLUG_IN)
            checked.batch.reject(reports, ReportReason.PLUG_IN.row.event, ReportReason.PLUG_IN)
