"""Turns reports into feedback messages, one subset each and in the same order."""

from collections.abc import Iterator
from functools import lru_cache
from operator import attrgetter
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
from obstream.formats.feedback.chunk import Chunk
from obstream.formats.feedback.coded import block_coder, element_of
from obstream.formats.feedback.sections import CENTRE, GENERATOR, Analysed, generator
from obstream.formats.feedback.skipping import strides_of
from obstream.formats.feedback.standard import standard_sources
from obstream.formats.feedback.variables import BY_CHANNEL, LAYOUTS, SAME_LAYOUT, slots_of
from obstream.model.batch import Batch
from obstream.model.codes import ObsType, Platform, is_satellite
from obstream.model.columns import Array, groups_of, offsets
from obstream.model.gather import copy_runs
from obstream.model.ordering import distinct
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
        if not len(batch):
            return np.empty(0, np.uint8)
        pieces = list(self._pieces(_Additions(batch, self._settings, analysed)))
        sizes = np.zeros(len(batch), np.int64)
        for piece in pieces:
            sizes[piece.reports] = piece.lengths
        places = offsets(sizes)
        out = np.empty(places[-1], np.uint8)
        for reports, lengths, content in pieces:
            copy_runs(out, places[reports], content, offsets(lengths), lengths)
        return out

    def _pieces(self, added: "_Additions") -> Iterator[_Piece]:
        """Carry the original if that can be done, with its own quality information if it fits."""
        reports = added.batch.reports
        left = np.ones(len(reports), bool)
        for keep_quality in (True, False):
            if len(rows := (left & reports.whole_subset).nonzero()[0]):
                origin = (reports.source[rows], reports.subset[rows])
                yield from self._splice(added, rows, *origin, keep_quality, self._fed_back, left)
        if len(rows := left.nonzero()[0]):
            origin = standard_sources(added.batch, rows)
            yield from self._splice(added, rows, *origin, False, False, left)
        if left.any():
            number = reports.number[left][0]
            raise FormatError(f"the feedback of report {number} is too long for a BUFR message")

    def _splice(
        self,
        added: "_Additions",
        rows: Array,
        sources: Array,
        subset: Array,
        keep_quality: bool,
        fed_back: bool,
        left: Array,
    ) -> Iterator[_Piece]:
        """Write these reports, as far as their sources can be carried, and strike them off."""
        # Reports of one message share its bytes; that they are the same object is quick to see.
        firsts, which = distinct(np.fromiter(map(id, sources.tolist()), np.int64, len(sources)))
        messages = with_stand_ins(Messages(sources[firsts].tolist()))
        head = messages.headers
        templates = messages.templates((head.fault == 0).nonzero()[0])
        template = np.full(len(messages), -1)
        for number, (_, _, members) in enumerate(templates):
            template[members] = number
        own_subtype = np.where(head.centre == CENTRE, head.subtype, 255)
        labels = head.category | head.subcategory << 8 | own_subtype << 16 | head.update << 24
        sections = (8 * head.data_start, 8 * head.data_end, head.subsets * head.compressed)
        all_jobs = np.array([*(s[which] for s in sections), subset, added.number[rows], rows]).T
        kinds = added.kind[rows]
        # A lot's reports share template, labels and kind, and so sections 0 to 3 but for the time.
        for lot in groups_of(((template << 32 | labels) << 8)[which] + kinds):
            message, typed = which[lot[0]], added.types[kinds[lot[0]]]
            if template[message] < 0:
                continue
            key, descriptors, _ = templates[template[message]]
            if not (carrier := carrier_for(key, descriptors, keep_quality, fed_back, typed.codes)):
                continue
            packet_size = typed.packet_size if carrier.compressible else 1
            jobs = all_jobs[lot]
            if packet_size == 1:  # then each message need be traced only once
                jobs = jobs[(jobs[:, kernels.FIRST_BIT] << 16 | jobs[:, kernels.SUBSET]).argsort()]
            lengths = np.zeros(len(jobs), np.int64)
            scratch = (self._entries, decoder.work_room(carrier.plan), *self._fields)
            out = kernels.write_messages(
                messages.buffer, (carrier.plan.steps, strides_of(carrier.plan)), scratch,
                np.ascontiguousarray(jobs), (carrier.operators, carrier.stale),
                typed.section, typed.coded,
                _head(carrier.key, typed.descriptors(carrier), int(labels[message])),
                added.times, packet_size, lengths,
            )  # fmt: skip
            places, leads = jobs[:, kernels.PLACE], lengths > 0
            left[places] = lengths < 0
            yield _Piece(places[leads], lengths[leads], out)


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


class _Additions:
    """What is added to a batch's reports, type by type."""

    def __init__(self, batch: Batch, settings: Settings, analysed: Analysed | None) -> None:
        self.batch, chunk = batch, Chunk(batch, analysed)
        # Further reasons take more elements, so their reports get messages of their own.
        self.kind = 2 * SAME_LAYOUT[batch.reports.platform] + _has_further_reasons(batch)
        self.number = np.empty(len(batch), np.int64)  # among the reports of its kind
        self.types: dict[int, _OneType] = {}
        for rows in groups_of(self.kind.astype(np.uint8)):
            kind, self.number[rows] = int(self.kind[rows[0]]), np.arange(len(rows))
            self.types[kind] = _OneType(chunk, rows, settings, kind % 2 > 0)
        date, time = packed(batch.reports.time)
        parts = [date // 2560000, date // 10000 % 256, date // 100 % 100, date % 100]
        parts += [time // 10000, time // 100 % 100, time % 100]
        self.times = np.array(parts).T.astype(np.uint8, order="C")


class _OneType:
    """The feedback of reports of one observation type, in the arrays that the kernel takes."""

    def __init__(self, chunk: Chunk, rows: Array, settings: Settings, further: bool) -> None:
        batch, analysed, switches = chunk.batch, chunk.analysed, settings.feedback
        obs_type = ObsType(int(batch.reports.obs_type[rows[0]]))
        platform = Platform(int(batch.reports.platform[rows[0]]) or Platform.SYNOP)
        self.packet_size = switches.packet_size if is_satellite(platform) else 1
        shift = sections.FOUR_D_SHIFT * (settings.analysis.method == "4d-var")
        layout = LAYOUTS[platform]
        self.codes = tuple(layout.codes)
        slots = slots_of(chunk, rows, layout, self.packet_size > 1 and platform in BY_CHANNEL)
        analysis = analysed and (analysed.updates, tuple(analysed.simulations))
        blocks = list(sections.blocks(obs_type, switches, analysis, further))

        lead: retrievals.Values = []
        if switches.retrievals:
            headers = analysed and analysed.headers
            lead += retrievals.retrieval_values(batch, rows, platform, headers)
            blocks += retrievals.retrieval_blocks(batch, rows, platform)
            # ecCodes keeps 20 attributes of an element, and the departures' qualifiers come last.
            blocks.sort(key=attrgetter("operator"))
        if words := sections.report_section(obs_type, batch.reports, rows, switches, further):
            lead += [*generator(sections.REPORT_APPLICATION, shift), *words]
        self._before = (*(code for code, _ in lead), *GENERATOR, *layout.descriptors())
        lead += generator(sections.VARIABLES_APPLICATION, shift)
        if layout.repeated:
            lead.append((31002, slots.bounds[1:] - slots.bounds[:-1]))
        self.section = (*_lead_fields(lead, len(rows)), slots.bounds, len(self.codes))
        coder = block_coder(self.codes, tuple(blocks), shift, self.packet_size == 1)
        self._after, self.coded = coder.descriptors, coder.code(slots, chunk)

    def descriptors(self, carrier: Carrier) -> tuple[int, ...]:
        return *carrier.data, *self._before, *carrier.quality, *self._after


def _lead_fields(lead: retrievals.Values, reports: int) -> tuple[Array, Array]:
    """Return the fields that precede the variables, with a row a report, and their shapes."""
    values = np.empty((reports, len(lead)))
    for at, (_, given) in enumerate(lead):
        values[:, at] = given
    coding = np.array([(e.width, e.scale, e.reference) for e in (element_of(c) for c, _ in lead)]).T
    shapes = coding[0] + [fields.STRUCTURAL * (code == 31002) for code, _ in lead]
    return encoder.to_raw(values, *coding), shapes
