"""The logs that carry records between the stages: Kafka, or the embedded journal."""

from obstream.config import Settings
from obstream.stream.logs.base import Log


def open_log(settings: Settings) -> Log:
    """Return the log that the settings name, to be entered with `async with`."""
    if settings.kafka.bootstrap_servers:
        from obstream.stream.logs.kafka import KafkaLog

        return KafkaLog(settings)
    from obstream.stream.logs.journal import Journal

    return Journal(settings.journal)
