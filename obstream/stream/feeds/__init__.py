"""Feeds receive bulletins from outside and put them on the log."""

from collections.abc import Awaitable, Callable

from obstream.config import Settings
from obstream.stream.feeds.intake import Intake

# Runs until `intake.stopping` is set. After a LogError or an OSError it is started again.
Feed = Callable[[Intake], Awaitable[None]]


def configured_feeds(settings: Settings) -> dict[str, Feed]:
    """Return the feeds that the settings ask for, by name. Wrong settings raise a UsageError."""
    return {}
