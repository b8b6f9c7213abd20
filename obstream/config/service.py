"""The sections that say where and how the work runs. None of them changes a product."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from obstream.config.base import Delay, Section, written

# A window worker's checkpoint names every partition, and Kafka allows it 4 kB.
MAX_PARTITIONS = 64
Partitions = Annotated[int, Field(ge=1, le=MAX_PARTITIONS)]


class KafkaSettings(Section):
    bootstrap_servers: str | None = None
    prefix: str = Field("", pattern=r"^[A-Za-z0-9._-]{0,100}$")
    bulletin_partitions: Partitions = 4
    report_partitions: Partitions = 4
    replication_factor: PositiveInt | None = None
    retention: Delay = written("7d")
    max_record_bytes: int = Field(1_000_000, ge=20_000)
    session_timeout: Delay = written("10s")
    connect_timeout: Delay = written("30s")


class JournalSettings(Section):
    path: Path = Path("obstream-journal.sqlite")
    retention: Delay = written("7d")


class ClockSettings(Section):
    source: Literal["wall", "stream"] = "wall"
    grace: Delay = written("2s")


class WindowSettings(Section):
    memory_mb: PositiveInt = 512
    spill_folder: Path | None = None


class DecoderSettings(Section):
    timeout: Delay = written("10s")
