"""The logs that carry records between the stages: Kafka, or the embedded journal."""

from obstream.config import Settings
from obstream.errors import ObstreamError
from obstream.stream.logs.base import Log


def open_log(settings: Settings, create: bool = True) -> Log:
    """Return the log that the settings name, to be entered with `async with`."""
    if settings.kafka.bootstrap_servers:
        from obstream.stream.logs.kafka import KafkaLog

        return KafkaLog(settings, create)
    from obstream.stream.logs.journal import Journal

    if not create and not settings.journal.path.exists():
        raise ObstreamError(f"{settings.journal.path}: no journal there, and no broker is set")
    return Journal(settings.journal)
