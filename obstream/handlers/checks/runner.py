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
from typing import Any

import numpy as np

from obstream.config.checks import CheckSettings
from obstream.handlers.checks import plug_ins
from obstream.handlers.checks.actions import act
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.model.batch import Batch
from obstream.model.flags import DatumEvent
from obstream.model.reasons import DatumReason, Reason, ReportReason


def name_of(check: ModuleType) -> str:
    """Return the name that a check shares with its settings and its reason."""
    return check.__name__.rpartition(".")[2]


def checks_besides(placed: Sequence[ModuleType]) -> list[ModuleType]:
    """Return the other checks that have settings, in the order in which those are declared."""
    taken = {*map(name_of, placed), "plug_ins", "plug_in_timeout"}
    names = [name for name in CheckSettings.model_fields if name not in taken]
    return [import_module(f"{__package__}.{name}") for name in names]


def check_headers(checks: Sequence[ModuleType], batch: Batch, settings: CheckSettings) -> None:
    """Reject the reports that fail one of the checks that are on and look at headers."""
    for check, name, reason in _defining(tuple(checks), "check_header", ReportReason):
        options = getattr(settings, name)
        if options.enabled and (failed := check.check_header(batch.reports, options)).any():
            batch.reject(failed, reason.row.event, reason)


def check_data(checks: Sequence[ModuleType], checked: CheckInput, settings: CheckSettings) -> None:
    """Flag the data that fail one of the checks that are on and look at data."""
    for check, name, reason in _defining(tuple(checks), "check", DatumReason):
        options = getattr(settings, name)
        of_profiles = reason.row.event == DatumEvent.VERTICAL_CONSISTENCY
        if options.enabled and (checked.has_sondes or not of_profiles):
            for finding in check.check(checked, options):
                act(checked, finding, reason)


@cache
def _defining(
    checks: tuple[ModuleType, ...], function: str, reasons: type[Reason]
) -> list[tuple[ModuleType, str, Any]]:
    """Return the checks that define a function, each with its name and its reason."""
    named = [(check, name_of(check)) for check in checks if function in vars(check)]
    return [(check, name, reasons[name.upper()]) for check, name in named]


def run_plug_ins(checked: CheckInput, settings: CheckSettings) -> None:
    """Reject what the users' own checks find, taking them in the order of their names."""
    if checked.batch.reports.uses("unchecked"):
        checked.batch.reports.unchecked[:] = b""  # a merged report is judged afresh
    for name, table in sorted(settings.plug_ins.items()):
        if table.get("enabled", True):
            reports, data = plug_ins.run(name, table, checked.batch, settings.plug_in_timeout)
            act(checked, Finding(np.flatnonzero(data)), DatumReason.PLUG_IN)
            checked.batch.reject(reports, ReportReason.PLUG_IN.row.event, ReportReason.PLUG_IN)
