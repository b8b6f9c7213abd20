"""The steps at a cutoff, in order, for one group of one cycle.

`screen_group` works on the headers of all the group's reports. `finish_group` then takes their
data through the remaining steps a chunk at a time, since only the headers need fit in memory.
"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from obstream.config import Settings
from obstream.handlers.cutoff.ordering import in_chunks, sort_and_number
from obstream.handlers.cutoff.screening.moving import check_moving
from obstream.handlers.cutoff.screening.profiles import piece_profiles
from obstream.handlers.cutoff.screening.redundancy import flag_redundant
from obstream.handlers.cutoff.screening.scatterometer import check_slots
from obstream.handlers.cutoff.screening.thin_channels import thin_channels
from obstream.handlers.cutoff.screening.thinning import thin_reports
from obstream.handlers.cutoff.short_ids import shorten
from obstream.handlers.cutoff.tendency import correct_pressure
from obstream.handlers.duplicates.steps import resolve_duplicates
from obstream.handlers.lists import Lists
from obstream.handlers.observation_errors import (
    assign_final,
    assign_persistence,
    assign_representativeness,
    scale_by_area,
)
from obstream.handlers.selection import deselect_land, deselect_reports, deselect_retrievals
from obstream.handlers.surface_type import LandFraction
from obstream.handlers.usage import apply_table, choose_active
from obstream.model.batch import Batch
from obstream.model.cycles import Product
from obstream.model.outcomes import Counts, Outcome, count_reports
from obstream.model.partition import CmaPartition

if TYPE_CHECKING:
    from obstream.handlers.cutoff.background.step import BackgroundStep


class ScreenedGroup(NamedTuple):
    """A group as a product holds it: deduplicated, screened, sorted and numbered."""

    partition: CmaPartition
    arrived: CmaPartition  # every version and part, before merging
    counts: Counts
    long_identities: dict[str, str]  # by the 8 characters that stand for each


def screen_group(
    partition: CmaPartition,
    product: Product,
    settings: Settings,
    lists: Lists,
    land: LandFraction | None = None,
) -> ScreenedGroup:
    """Run the steps that compare reports with each other."""
    partition.keep(partition.reports.received_ms <= product.cutoff_ms)
    arrived, counts = resolve_duplicates(partition, settings, lists)
    lists.judge_reports(partition.reports)
    counts += choose_reports(partition, product.cycle_s, settings, land)
    if settings.tracks.profiles.enabled:
        partition = piece_profiles(partition, settings)
    long_identities = shorten(partition.reports)
    sort_and_number(partition, product.cycle_s, settings.cycle.schedule)
    counts += count_reports(partition.reports.platform, Outcome.WRITTEN)
    return ScreenedGroup(partition, arrived, counts, long_identities)


def choose_reports(
    partition: CmaPartition, cycle_s: int, settings: Settings, land: LandFraction | None = None
) -> Counts:
    """Flag reports by track, selection, redundancy and thinning. Count those that are dropped."""
    # Tracks come before selection: the reports outside an area expose one that jumped into it.
    if settings.tracks.enabled:
        check_moving(partition, settings)
    check_slots(partition, cycle_s, settings)  # of scatterometers
    deselected = deselect_reports(partition.reports, settings.selection)
    deselected |= deselect_land(partition.reports, cycle_s, settings.selection)
    deselected |= deselect_retrievals(partition.reports, settings.selection, land)
    if settings.redundancy.enabled:
        flag_redundant(partition, cycle_s, settings)
    thinned = thin_reports(partition, cycle_s, settings, land)
    dropped = deselected & settings.selection.drop | thinned & settings.thinning.drop
    counts = count_reports(partition.reports.platform[dropped], Outcome.FILTERED)
    partition.keep(~dropped)
    return counts + thin_channels(partition, cycle_s, settings, land)


def finish_group(
    group: ScreenedGroup,
    cycle_s: int,
    settings: Settings,
    lists: Lists,
    background: "BackgroundStep | None" = None,
) -> Iterator[Batch]:
    """Yield the group's reports in order, a chunk at a time, ready to be written."""
    chunks: Iterator[Batch] = (
        finish_chunk(batch, cycle_s, settings, lists) for batch in in_chunks(group.partition)
    )
    if background:
        chunks = check_against_background(chunks, background)
    return (choose_active(batch, settings.usage) for batch in chunks)


def finish_chunk(batch: Batch, cycle_s: int, settings: Settings, lists: Lists) -> Batch:
    """Apply the lists to the data, and give them the errors that depend on the cycle."""
    lists.judge_data(batch)
    apply_table(batch, settings.usage)  # again, for the data that a hold has brought back
    batch.reject_emptied()
    scale_by_area(batch, settings.errors)
    assign_representativeness(batch.data, settings.errors)
    assign_persistence(batch, cycle_s, settings.errors)
    if settings.tendency_correction.enabled:
        correct_pressure(batch, cycle_s, settings.tendency_correction)
    assign_final(batch.data)
    return batch


def check_against_background(
    chunks: Iterable[Batch], background: "BackgroundStep"
) -> Iterator[Batch]:
    """Yield one group's chunks with departures, corrected for bias, and judged by them."""
    with background.buddy_check() as buddies:
        for batch in chunks:
            background.assign_departures(batch)
            background.check_sea_ice(batch)
            background.correct_bias(batch)
            judged = background.check(batch)  # station height, land and sea, then the departure
            background.derive_water_vapour(batch)  # from the delays that have passed
            if not buddies.hold(batch, judged):
                yield batch
        yield from buddies.checked()  # it needs the departures of all the chunks
