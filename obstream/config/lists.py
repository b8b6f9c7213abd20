"""The `stations` and `blacklist` sections."""

from obstream.config.base import Section


class StationSettings(Section):
    files: tuple[str, ...] = ()


class BlacklistSettings(Section):
    files: tuple[str, ...] = ()
