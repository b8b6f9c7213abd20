"""Applies the table of usage rules."""

import numpy as np

from obstream.config.usage import UsageSettings
from obstream.handlers.level_pressure import pressure_of
from obstream.handlers.usage.passive import make_passive, reactivate
from obstream.model.batch import Batch
from obstream.model.columns import among
from obstream.model.reasons import DatumReason
from obstream.model.surface_level import has_variable


def apply_table(batch: Batch, settings: UsageSettings) -> None:
    """Make passive the data that the last rule to apply to them leaves out.

    A sounding's surface level also meets the rules for the screen-level variables.
    """
    reports, data = batch.reports, batch.data
    left_out = np.zeros(len(data), bool)
    for rule in settings.table:
        senders = np.ones(len(batch), bool)
        for codes, named in ((reports.obs_type, rule.types), (reports.code_type, rule.code_types)):
            if named:
                senders &= among(codes, named)
        if not senders.any():
            continue
        applies = batch.spread(senders)
        if variables := rule.paired_variables:
            applies &= has_variable(batch, variables)
        rows = np.flatnonzero(applies)
        if rule.above_hpa:
            rows = rows[pressure_of(data, rows) < rule.above_hpa * 100]
        if rule.below_hpa:
            rows = rows[pressure_of(data, rows) > rule.below_hpa * 100]
        left_out[rows] = not rule.use
    make_passive(data, np.flatnonzero(left_out), DatumReason.USAGE_RULE)


def withdraw_table(batch: Batch) -> None:
    """Undo `apply_table`."""
    reactivate(batch.data, int(DatumReason.USAGE_RULE))
