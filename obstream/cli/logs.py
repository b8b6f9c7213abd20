"""Log lines on standard error: text for a terminal, else one JSON object a line."""

import json
import logging
import sys

from obstream.config.service import LogSettings
from obstream.model.times import iso
from obstream.model.words import printable


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time, level, message = (
            iso(int(record.created * 1000)),
            record.levelname,
            record.getMessage(),
        )
        fields = {
            k: v for k, v in getattr(record, "fields", {}).items() if k not in ("reports", "counts")
        }
        trace = self.formatException(record.exc_info) if record.exc_info else record.exc_text
        if self._as_json:
            head = {"time": time, "level": level.lower(), "logger": record.name, "message": message}
            return json.dumps(head | fields | ({"trace": trace} if trace else {}), default=str)
        # Text from outside must not start a line of its own, or steer the terminal.
        plain = printable(message)
        shown = (f"{k}={json.dumps(v)}" for k, v in fields.items() if isinstance(v, str | int))
        return " ".join([time, level, plain, *shown]) + (f"\n{trace}" if trace else "")


def set_up_logging(settings: LogSettings) -> None:
    """Send log lines to standard error, in the format and from the level of the settings."""
    handler = logging.StreamHandler()
    as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("obstream").setLevel(settings.level.upper())
    # The client reports every rebalance and retry. What matters reaches a stage as an error.
    logging.getLogger("aiokafka").setLevel("INFO" if settings.level == "debug" else "CRITICAL")
