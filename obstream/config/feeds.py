"""The `feeds` section."""

from obstream.config.base import Section


class FeedSettings(Section):
    pass
