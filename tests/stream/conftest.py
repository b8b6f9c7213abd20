"""The fixtures that run the service."""

from tests.support.service import journal, kafka, site

__all__ = ["journal", "kafka", "site"]
