"""The `checks` and `adjustments` sections."""

from obstream.config.base import Section


class CheckSettings(Section):
    pass


class AdjustmentSettings(Section):
    pass
