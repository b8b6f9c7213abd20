"""Turns reports into feedback messages, one subset each and in the same order."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from obstream.config import Settings
from obstream.errors import FormatError
from obstream.formats.bufr import decoder, encoder, fields
from obstream.formats.bufr.old_tables import with_stand_ins
from obstream.formats.bufr.sections import Messages
from obstream.formats.bufr.tables import TableKey
from obstream.formats.feedback import kernels, retrievals, sections
from obstream.formats.feedback.carrier import Carrier, carrier_for
from obstream.formats.feedback.coded import code_blocks, element_of
from obstream.formats.feedback.sections import CENTRE, GENERATOR, Analysed
from obstream.formats.feedback.skipping import strides_of
from obstream.formats.feedback.standard import standard_sources
from obstream.formats.feedback.variables import (
    BY_CHANNEL,
    LAYOUTS,
    SAME_LAYOUT,
    slots_of,
)
from obstream.model.batch import Batch
from obstream.model.codes import ObsType, Platform, is_satellite
from obstream.model.columns import Array, offsets
from obstream.model.gather import copy_runs
from obstream.model.ordering import first_alike
from obstream.model.reasons import further_word
from obstream.model.times import EPOCH, packed

_EMPTY_DATA_SECTION = len(b"....7777")


class _Piece(NamedTuple):
    """Messages that lie one after another."""

    reports: Array  # the first in each
    lengths: Array
    content: Array


class FeedbackWriter:
    """Encodes batches of reports as BUFR feedback."""

    def __init__(self, settings: Settings, fed_back: bool = False) -> None:
        """With `fed_back`, the reports' sources are feedback already, which is replaced."""
        self._settings, self._fed_back = settings, fed_back
        self._fields = (
            np.empty(fields.MAX_FIELDS, np.int64),
            np.empty(fields.MAX_FIELDS, np.int16),
        )
        self._entries = decoder.entries_room()

    def encode(self, batch: Batch, analysed: Analysed | None = None) -> bytes:
        """Return the reports' messages, with the analysis's departures if they are given."""
        return self.messages(batch, analysed).tobytes()

    def messages(self, batch: Batch, analysed: Analysed | None = None) -> Array:
        """Return the bytes of `encode` as an array."""
        pieces: list[_Piece] = []
        # Further reasons take more elements, so their reports get messages of their own.
        kinds = 2 * SAME_LAYOUT[batch.reports.platform].astype(int) + _has_further_reasons(batch)
        for kind in np.unique(kinds).tolist():
            member = kinds == kind
            departures = analysed and analysed.of(member, batch.spread(member))
            typed = _OneType(
                batch.select(member),
                np.flatnonzero(member),
                self._settings,
                departures,
                kind % 2 > 0,
            )
            pieces += self._pieces(typed)
        if not pieces:
            return np.empty(0, np.uint8)
        reports, lengths = (np.concatenate([piece[n] for piece in pieces]) for n in (0, 1))
        order, places = np.argsort(reports), np.empty(len(reports), np.int64)
        places[order] = offsets(lengths[order])[:-1]
        out, done = np.empty(lengths.sum(), np.uint8), 0
        for _, sizes, content in pieces:
            copy_runs(out, places[done:], content, offsets(sizes), sizes)
            done += len(sizes)
        return out

    def _pieces(self, typed: "_OneType") -> Iterator[_Piece]:
        """Carry the original if that can be done, with its own quality information if it fits."""
        reports = typed.batch.reports
        left, has_source = np.ones(len(reports), bool), reports.source.astype(bool)
        for keep_quality in (True, False):
            rows = np.flatnonzero(left & reports.whole_subset & has_source)
            origin = (reports.source[rows], reports.subset[rows])
            yield from self._splice(typed, rows, *origin, keep_quality, self._fed_back, left)
        if len(rows := np.flatnonzero(left)):
            origin = standard_sources(typed.batch.select(left))
            yield from self._splice(typed, rows, *origin, False, False, left)
        if left.any():
            number = reports.number[left][0]
            raise FormatError(f"the feedback of report {number} is too long for a BUFR message")

    def _splice(
        self,
        typed: "_OneType",
        rows: Array,
        sources: Array,
        subset: Array,
        keep_quality: bool,
        fed_back: bool,
        left: Array,
    ) -> Iterator[_Piece]:
        if not len(rows):
            return
        # Reports of one message share its bytes; that they are the same object is quick to see.
        objects = np.fromiter(map(id, sources.tolist()), np.int64, len(sources))
        first = first_alike(objects)
        new = first == np.arange(len(first))
        which, messages = offsets(new)[first], with_stand_ins(Messages(sources[new].tolist()))
        head = messages.headers
        own_subtype = np.where(head.centre == CENTRE, head.subtype, 255)
        labels = head.category | head.subcategory << 8 | own_subtype << 16 | head.update << 24
        for key, descriptors, members in messages.templates(np.flatnonzero(head.fault == 0)):
            if not (carrier := carrier_for(key, descriptors, keep_quality, fed_back, typed.codes)):
                continue
            member = np.zeros(len(messages), bool)
            member[members] = True
            mine = np.flatnonzero(member[which])
            packet_size = typed.packet_size if carrier.compressible else 1
            if packet_size == 1:  # then each message need be traced only once
                mine = mine[np.argsort(which[mine] << 32 | subset[mine], kind="stable")]
            message = which[mine]
            distinct = np.unique(labels[members])
            label = np.searchsorted(distinct, labels[message])
            heads = [_head(carrier.key, typed.descriptors(carrier), n) for n in distinct.tolist()]
            jobs = np.column_stack(
                [
                    *(8 * head.data_start[message], 8 * head.data_end[message]),
                    *((head.subsets * head.compressed)[message], subset[mine], rows[mine]),
                    label,
                    typed.place[rows[mine]],
                ]
            )
            lengths = np.zeros(len(jobs), np.int64)
            scratch = (self._entries, decoder.work_room(carrier.plan), *self._fields)
            out = kernels.write_messages(
                messages.buffer, (carrier.plan.steps, strides_of(carrier.plan)), scratch,
                jobs, (carrier.operators, carrier.stale), typed.section, typed.coded,
                np.array(heads), typed.times, packet_size, lengths,
            )  # fmt: skip
            left[rows[mine][lengths >= 0]] = False
            yield _Piece(jobs[lengths > 0, kernels.PLACE], lengths[lengths > 0], out)


def _has_further_reasons(batch: Batch) -> Array:
    """Mark the reports that have a reason from bit 30 on, or a datum with one."""
    further = further_word(batch.reports.events_2) > 0
    if batch.data.uses("events_2"):
        further |= batch.any(further_word(batch.data.events_2) > 0)
    return further


@lru_cache(maxsize=1024)
def _head(key: TableKey, descriptors: tuple[int, ...], label: int) -> Array:
    category, subcategory, subtype, update = label.to_bytes(4, "little")
    empty = encoder.message(
        key, descriptors, b"", 1, EPOCH,
        category=category, subcategory=subcategory, subtype=subtype, update=update,
    )  # fmt: skip
    return np.frombuffer(empty[:-_EMPTY_DATA_SECTION], np.uint8)


class _OneType:
    """The feedback of reports of one observation type, in the arrays that the kernel takes."""

    def __init__(
        self,
        batch: Batch,
        place: Array,
        settings: Settings,
        analysed: Analysed | None,
        further: bool,
    ) -> None:
        self.batch, self.place = batch, place
        obs_type, switches = ObsType(batch.reports.obs_type[0]), settings.feedback
        platform = Platform(batch.reports.platform[0] or Platform.SYNOP)
        self.packet_size = switches.packet_size if is_satellite(platform) else 1
        self._shift = sections.FOUR_D_SHIFT * (settings.analysis.method == "4d-var")
        layout = LAYOUTS[platform]
        self.codes = tuple(layout.codes)
        slots = slots_of(batch, layout, levelled=self.packet_size > 1 and platform in BY_CHANNEL)
        blocks = sections.blocks(obs_type, switches, analysed, further)

        words = sections.report_section(obs_type, batch.reports, switches, further)
        lead: retrievals.Values = []
        if switches.retrievals:
            lead += retrievals.retrieval_values(batch, platform, analysed and analysed.headers)
            blocks += retrievals.retrieval_blocks(batch, platform)
            # ecCodes keeps 20 attributes of an element, and the departures' qualifiers come last.
            blocks.sort(key=lambda block: block.operator)
        lead += self._generator(sections.REPORT_APPLICATION) * bool(words)
        lead += words
        self._before = (*(code for code, _ in lead), *GENERATOR, *layout.descriptors())
        self._after = tuple(c for n, block in enumerate(blocks) for c in block.descriptors(n == 0))
        lead += self._generator(sections.VARIABLES_APPLICATION)
        lead += [(31002, np.diff(slots.bounds))] * layout.repeated

        self.section = (
            *_lead_fields(lead, len(batch)),
            slots.bounds,
            len(self.codes),
        )
        headed = [(b, [*self._generator(b.application), *b.qualifiers]) for b in blocks]
        self.coded = code_blocks(slots, self.codes, headed, batch.data, self.packet_size == 1)
        date, time = packed(batch.reports.time)
        parts = [date // 2560000, date // 10000 % 256, date // 100 % 100, date % 100]
        parts += [time // 10000, time // 100 % 100, time % 100]
        self.times = np.column_stack(parts).astype(np.uint8)

    def descriptors(self, carrier: Carrier) -> tuple[int, ...]:
        return *carrier.data, *self._before, *carrier.quality, *self._after

    def _generator(self, application: int) -> list[tuple[int, int]]:
        return list(
            zip(GENERATOR, (CENTRE, application + self._shift * (application < 64)), strict=True)
        )


def _lead_fields(lead: retrievals.Values, reports: int) -> tuple[Array, Array]:
    """Return the fields that precede the variables, with a row a report, and their shapes."""
    values = np.empty((len(lead), reports))
    for row, (_, given) in zip(values, lead, strict=True):
        row[:] = given
    elements = [element_of(code) for code, _ in lead]
    coding = np.array([(e.width, e.scale, e.reference) for e in elements]).T
    shapes = coding[0] + [fields.STRUCTURAL * (code == 31002) for code, _ in lead]
    return np.ascontiguousarray(encoder.to_raw(values, *coding[..., None]).T), shapes
