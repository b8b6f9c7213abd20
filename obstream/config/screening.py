"""The `selection`, `tracks`, `redundancy` and `thinning` sections."""

from obstream.config.base import Section


class SelectionSettings(Section):
    pass


class TrackSettings(Section):
    pass


class RedundancySettings(Section):
    pass


class ThinningSettings(Section):
    pass
