"""The sections that say where and how the work runs. None of them changes a product."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from obstream.config.base import Count, Delay, Login, Section, written

# A window worker's checkpoint names every partition, and Kafka allows it 4 kB.
MAX_PARTITIONS = 64
Partitions = Annotated[Count, Field(le=MAX_PARTITIONS)]


class KafkaSettings(Login):
    bootstrap_servers: str | None = None
    prefix: str = Field(default="", pattern=r"^[A-Za-z0-9._-]{0,100}$")
    bulletin_partitions: Partitions = 4
    report_partitions: Partitions = 4
    replication_factor: Count | None = None
    retention: Delay = written("7d")
    max_record_bytes: int = Field(default=1_000_000, ge=20_000)
    session_timeout: Delay = written("10s")
    connect_timeout: Delay = written("30s")
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @model_validator(mode="after")
    def _security_fits(self) -> Self:
        protocol = self.security_protocol
        if protocol.startswith("SASL") != bool(self.username):
            raise ValueError("username goes with a security_protocol of SASL_SSL or SASL_PLAINTEXT")
        if (self.ca_file or self.cert_file or self.key_file) and not protocol.endswith("SSL"):
            raise ValueError("certificate files need a security_protocol of SSL or SASL_SSL")
        return self


class JournalSettings(Section):
    path: Path = Path("obstream-journal.sqlite")
    retention: Delay = written("7d")


class ClockSettings(Section):
    source: Literal["wall", "stream"] = "wall"
    grace: Delay = written("2s")


class WindowSettings(Section):
    memory_mb: Count = 256
    spill_folder: Path | None = None
    max_open_cycles: Count = 2000


class DecoderSettings(Section):
    timeout: Delay = written("10s")


class EventSettings(Section):
    on_ready: tuple[str, ...] = ()
    on_ready_timeout: Delay = written("10m")
    overdue_after: Delay | None = None


class MonitoringSettings(Section):
    port: int | None = Field(default=None, ge=0, le=65535, strict=True)
    host: str = "127.0.0.1"
    stalled_after: Delay = written("5m")


class LogSettings(Section):
    format: Literal["auto", "json", "text"] = "auto"
    level: Literal["debug", "info", "warning", "error"] = "info"
