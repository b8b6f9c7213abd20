"""The operator's files: station lists, blacklists, whitelists and monitor decisions."""

from obstream.config import Settings
from obstream.model.batch import Batch, Reports


class Lists:
    """The files as they stood at one moment."""

    def applied(self) -> dict[str, str]:
        """Return the digests that the manifest records, by the settings' key."""
        return {}

    def locate(self, reports: Reports) -> None:
        """On arrival: give a fixed station that sent no position or height the listed one."""

    def resolve_aliases(self, reports: Reports) -> None:
        """At the cutoff, before versions are compared."""

    def judge_reports(self, reports: Reports) -> None:
        """At the cutoff, before the checks across reports."""

    def judge_data(self, batch: Batch) -> None:
        """At the cutoff, on each run of reports before it is written."""


def current_lists(settings: Settings) -> Lists:
    return Lists()
