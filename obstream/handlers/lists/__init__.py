"""The operator's files: station lists, blacklists, whitelists and monitor decisions."""

import logging
import threading
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from obstream.config import Settings
from obstream.formats.blacklists import read_blacklist
from obstream.formats.blacklists.rules import Rule
from obstream.formats.stations import Station, read_stations
from obstream.handlers.lists.airports import catalogue_used, locate_airports
from obstream.handlers.lists.catalogue import Catalogue
from obstream.handlers.lists.decisions import decide_data, decide_reports
from obstream.handlers.lists.matching import Matcher, Rulebook
from obstream.handlers.lists.watch import Watch
from obstream.model.batch import Batch, Reports
from obstream.model.columns import Array

logger = logging.getLogger(__name__)

_Parsed = TypeVar("_Parsed")
_Whole = TypeVar("_Whole")
_watches: dict[tuple[object, Sequence[str]], Watch[Any, Any]] = {}
_first_reading = threading.Lock()


class Lists:
    """The station lists and blacklists as they stood at one moment, and the steps using them."""

    def __init__(self, settings: Settings, cycle_s: int | None = None, anew: bool = False) -> None:
        self._settings, self._cycle_s = settings, cycle_s
        read_list = _station_reader(settings.stations.height_unit)
        self._watches = (
            _watch("stations.files", settings.stations.files, read_list, Catalogue, anew),
            _watch("blacklist.files", settings.blacklist.files, _read_rules, Rulebook, anew),
        )
        stations, blacklists = self._watches
        self._catalogue = stations.recent() if stations else None
        self._rulebook = blacklists.recent() if blacklists else None
        self._pinned = False

    def applied(self) -> dict[str, str]:
        """Return the digests that the manifest records, by the settings' key.

        A product begins with this, so the first call takes in the edits of the last second too.
        """
        if not self._pinned:
            stations, blacklists = self._watches
            self._catalogue = stations.latest() if stations else None
            self._rulebook = blacklists.latest() if blacklists else None
            self._pinned = True
        contents: dict[str, Catalogue | Rulebook | None] = {
            "stations.files": self._catalogue,
            "blacklist.files": self._rulebook,
        }
        return {key: content.digest for key, content in contents.items() if content}

    def applied_to(self, reports: Reports) -> dict[str, str]:
        """Return what the manifest records only if these reports needed it."""
        if not self._settings.stations.airport_catalogue:
            return {}
        return catalogue_used(reports, self._catalogue)

    def locate(self, reports: Reports) -> None:
        """Give a fixed station that sent no position or height the listed one, on arrival."""
        if self._catalogue:
            self._catalogue.locate(reports, self._settings.stations)
        if self._settings.stations.airport_catalogue:
            locate_airports(reports)

    def alias_targets(self, identity: Array) -> Array:
        """Return the identity that the station lists have for each of these, or an empty one."""
        if self._catalogue and len(identity):
            return self._catalogue.alias_targets(identity)
        return np.zeros_like(identity)

    def resolve_aliases(self, reports: Reports) -> None:
        """Give each station one identity. Runs at the cutoff, before versions are compared."""
        if self._catalogue:
            self._catalogue.resolve_aliases(reports)

    def judge_reports(self, reports: Reports) -> None:
        """Compare positions with the list, and apply the rules for whole reports.

        Runs at the cutoff, before the checks across reports.
        """
        if self._catalogue:
            self._catalogue.compare(reports, self._settings.stations)
        if matcher := _matcher(self._rulebook, self._catalogue):
            decide_reports(reports, matcher.of_reports(reports, self._hours(reports)))

    def judge_data(self, batch: Batch) -> None:
        """Apply the rules to the data. Runs at the cutoff, on each chunk before it is written."""
        if matcher := _matcher(self._rulebook, self._catalogue):
            decide_data(batch, *matcher.of_batch(batch, self._hours(batch.reports)))

    def _hours(self, reports: Reports) -> Array:
        """Return the hour (UTC) of the cycle with which a rule's hours are compared."""
        first = self._settings.cycle.schedule.first_cycle(reports.time)
        return np.asarray((first if self._cycle_s is None else self._cycle_s) // 3600 % 24)


def current_lists(settings: Settings, cycle_s: int | None = None) -> Lists:
    """Return the lists as their files stand now.

    The first call reads the files, and raises `UsageError` if one is broken or missing.
    Without `cycle_s`, a rule's hours refer to the first cycle whose window holds the report.
    """
    return Lists(settings, cycle_s)


def read_lists_anew(settings: Settings) -> None:
    """Read the files as at the start of a process, and raise `UsageError` if one is broken.

    A run begins with this, since a watch takes in an edit only after the file has rested.
    """
    Lists(settings, anew=True)


def _watch(
    key: str,
    patterns: Sequence[str],
    read: Callable[[Path], _Parsed],
    combine: Callable[[list[_Parsed]], _Whole],
    anew: bool,
) -> Watch[_Parsed, _Whole] | None:
    """Return the process's one watch of these files, or None if the setting names none."""
    if patterns and (anew or (read, patterns) not in _watches):
        with _first_reading:
            if anew or (read, patterns) not in _watches:
                _watches[read, patterns] = Watch(key, patterns, read, combine)
    return _watches.get((read, patterns))


@cache
def _station_reader(height_unit: str | None) -> Callable[[Path], list[Station]]:
    """Return the same reader for the same unit, since a watch is known by its reader."""
    return partial(read_stations, height_unit=height_unit)


def _read_rules(path: Path) -> list[Rule]:
    rules = read_blacklist(path).rules
    if noted := {rule.line: rule.note for rule in rules if rule.note}:
        logger.warning(
            "%s: %d lines do not apply as written; see obstream blacklist check. Line %d: %s",
            path,
            len(noted),
            *min(noted.items()),
        )
    return rules


@lru_cache(maxsize=2)
def _matcher(rulebook: Rulebook | None, catalogue: Catalogue | None) -> Matcher | None:
    if not rulebook or not rulebook.rules:
        return None
    return Matcher(rulebook.rules, catalogue.aliases if catalogue else {})
