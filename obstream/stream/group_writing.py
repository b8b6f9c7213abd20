"""Writes one group of a product. A step that fails costs only the reports that provoke it."""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from obstream.config import Settings
from obstream.handlers.checks.plug_ins import incidents_among
from obstream.handlers.cutoff.background import background_step
from obstream.handlers.cutoff.steps import finish_group, screen_group
from obstream.handlers.lists import Lists
from obstream.model.activity import count_activity
from obstream.model.batch import Reports
from obstream.model.columns import Array
from obstream.model.cycles import Product
from obstream.model.incidents import Incident
from obstream.model.outcomes import Outcome, Quarantined, count_reports, quarantined_of
from obstream.model.partition import CmaPartition, Segment
from obstream.process import give_back_memory
from obstream.sinks.output.base import Job
from obstream.sinks.output.folder import OutputFolder
from obstream.sinks.output.manifest import Manifest
from obstream.sinks.output.origins import OF_FINAL, write_origins
from obstream.sinks.registry import SINKS, group_sinks
from obstream.sinks.writer import group_files, take_back
from obstream.stream.isolation import Search, describe, is_reports_fault

if TYPE_CHECKING:
    from obstream.handlers.cutoff.background.step import BackgroundStep

logger = logging.getLogger(__name__)

STEP_FAILED, GROUP_LOST = "cutoff", "lost"  # the kinds of incident
_MANY_REPORTS = 500_000
_DATA_PER_CHUNK = 1_000_000


class _Discarding(OutputFolder):
    """The folder of a trial, in which nothing is kept."""

    def place(self, staged: Path, name: str, more: bool = False, synced: bool = False) -> None:
        staged.unlink()


class GroupWriter:
    """Writes the groups of one product, all with the same lists and background."""

    def __init__(
        self,
        product: Product,
        settings: Settings,
        lists: Lists,
        quarantine: Callable[[list[Quarantined]], None],
    ) -> None:
        self._product, self._settings, self._lists = product, settings, lists
        self._quarantine = quarantine

    def write(self, group: str, segments: Sequence[Segment], folder: OutputFolder) -> Manifest:
        """Write a group's files, without the reports that break a step, and return its share."""
        try:
            return self._write(group, partial(CmaPartition.of, segments), folder)
        except Exception as error:
            if not is_reports_fault(error):
                raise
            logger.exception("a step failed for %s of %s", group, self._product.folder)
            cause = describe(error)
        # Out here, the traceback no longer holds on to the first attempt's headers.
        return self._write_the_rest(group, segments, folder, cause)

    def _write_the_rest(
        self, group: str, segments: Sequence[Segment], folder: OutputFolder, cause: str
    ) -> Manifest:
        held = CmaPartition.of(segments)
        held.keep(held.reports.received_ms <= self._product.cutoff_ms)
        with folder.staging() as staging:
            scratch = _Discarding(staging)

            def trial(rows: Array) -> None:
                self._write(group, partial(held.select, rows), scratch)

            search = Search(held.reports, trial)
            blamed, repeats = search.run()
            rest = np.setdiff1d(np.arange(len(held)), np.append(blamed, repeats))
            broken = None if len(rest) else self._broken_format(group, held, scratch)
        if broken:
            manifest = self._write(group, partial(CmaPartition.of, segments), folder, broken)
            manifest.failed[broken] = f"for {group}: {cause}"
            return manifest
        manifest = Manifest()
        if len(rest):
            manifest = self._write(group, partial(held.select, rest), folder)
        manifest.counts += count_reports(held.reports.platform[blamed], Outcome.QUARANTINED)
        manifest.counts += count_reports(held.reports.platform[repeats], Outcome.REPEAT)
        for batch in held.select(blamed).chunks(_DATA_PER_CHUNK) if len(blamed) else ():
            self._quarantine(quarantined_of(batch.reports, f"fault at the cutoff: {cause}"))
        kind, what = STEP_FAILED, "the reports that provoke it are quarantined"
        if not len(blamed):
            what = "it passed when it was tried again"
        elif not len(rest):
            kind, what = GROUP_LOST, f"ALL the reports of {group} are quarantined, and none written"
        elif search.cut_short:
            what += ", with others that the search had no trials left to clear"
        reason = f"a step failed for {group} of {self._product.folder} ({cause}); {what}"
        logger.error("%s", reason)
        manifest.add(Manifest(incidents=[Incident(kind, group, reason, len(blamed))]))
        return manifest

    def _broken_format(self, group: str, held: CmaPartition, scratch: OutputFolder) -> str | None:
        """Name a format that can write no report, if the others can be written without it."""
        sinks = group_sinks(self._settings)
        for name in sorted(SINKS.keys() & sinks.keys() - {"cma"}) if len(sinks) > 1 else ():
            try:
                self._write(group, partial(held.select, np.arange(len(held))), scratch, name)
            except Exception as error:
                if not is_reports_fault(error):
                    raise
            else:
                return name
        return None

    def _write(
        self,
        group: str,
        gather: Callable[[], CmaPartition],
        folder: OutputFolder,
        without: str = "",
    ) -> Manifest:
        """Screen the reports, and write their ECMA, feedback and origins."""
        product, settings, lists = self._product, self._settings, self._lists
        screened = screen_group(gather(), product, settings, lists, self._land_fraction)
        manifest = Manifest(screened.counts, long_identities=screened.long_identities)
        if not (size := len(screened.partition)):
            return manifest
        _make_room(size)
        manifest.applied |= lists.applied_to(screened.partition.reports)
        background, manifest.incidents = self._background
        if background:
            manifest.applied |= background.applied(group)
        job = Job(product, group, screened.partition.reports, settings)
        with group_files(folder, job, manifest, without) as write:
            for batch in finish_group(screened, product.cycle_s, settings, lists, background):
                manifest.activity.update(count_activity(group, for_cma := batch.for_cma()))
                manifest.add(Manifest(incidents=incidents_among(batch.reports)))
                manifest.restricted += batch.reports.count_restricted()
                write(batch, for_cma)
        arrived, final = screened.arrived, job.reports.only(OF_FINAL)
        del screened, job, write  # the headers are large, and the origins need few of them
        _make_room(size)
        try:
            write_origins(folder, product, group, arrived, final)
        except Exception:
            take_back(folder, product, manifest.files)  # the next attempt may write none
            raise
        return manifest

    def _land_fraction(self, reports: Reports) -> Array:
        """Return the model's share of land at each report, or NaN."""
        if (background := self._background[0]) and background.model:
            return background.model.land_fraction(reports)
        return np.full(len(reports), np.nan)

    @cached_property
    def _background(self) -> "tuple[BackgroundStep | None, list[Incident]]":
        """Read the background. No report is to blame if that fails, so they go on without it."""
        try:
            return background_step(self._settings, self._product.cycle_s), []
        except Exception as error:
            if not is_reports_fault(error):
                raise
            logger.exception("the background of %s cannot be read", self._product.folder)
            reason = f"{self._product.folder} has no background or bias: {describe(error)}"
            return None, [Incident("background", "", reason)]


def _make_room(reports: int) -> None:
    if reports > _MANY_REPORTS:
        give_back_memory()
