"""Six hours of radiances, made of real pixels that are moved along orbits and given noise."""

import heapq
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks._copies import messages_of
from benchmarks._shared import find_sample
from obstream.config import Settings
from obstream.formats.bufr import decoder, encoder, fields, kernels
from obstream.formats.bufr.plan import CODE, REFERENCE, SCALE, WIDTH, plan_for
from obstream.formats.bufr.sections import Messages
from obstream.handlers.arrival.satellite.radiances.channels import MEASURED
from obstream.handlers.arrival.steps import Decoder
from obstream.model.bulletin import Bulletin
from obstream.model.columns import Array
from obstream.model.times import moment, packed, unpacked
from obstream.simulate.satellites import footprints

_HOURS, _DELAY_S = 6, 1800
_WIDEST_VIEW = np.radians(49)
_IMAGE_STEP_DEGREES, _IMAGE_REACH_DEGREES = 0.5, 55
# Without noise, a file of the same few values would compress far better than a real one.
_NOISE_COUNTS, _NOISY_CHANNELS = 200, 128
_SATELLITE, _LINE, _VIEW, _FIELD_OF_REGARD, _ZENITH = 1007, 5041, 5043, 5045, 7024
_VIEWS_IN_A_FIELD = 9
_Elements = dict[int, Array]


class Scanner(NamedTuple):
    """A sensor on polar satellites. A message holds `lines` scan lines of `views` pixels."""

    group: str
    sample: str
    satellites: tuple[int, ...]
    views: int
    line_s: float
    lines: int

    def granules(self, satellite: int, start_s: int) -> Iterator[tuple[Array, _Elements]]:
        """Yield the times and the elements of each message's pixels."""
        line, view = np.divmod(np.arange(self.lines * self.views), self.views)
        angle = _WIDEST_VIEW * (2 * view / (self.views - 1) - 1)
        lines = np.arange(int(_HOURS * 3600 / self.line_s) // self.lines * self.lines)
        seconds = (start_s + lines * self.line_s).reshape(-1, self.lines, 1)
        places = footprints(seconds, np.array(satellite), angle[: self.views])
        zenith = np.tile(np.degrees(np.abs(places[2])), self.lines)
        position = {_VIEW: view + 1}
        if self.group == "cris":
            field, view = np.divmod(view, _VIEWS_IN_A_FIELD)
            position = {_FIELD_OF_REGARD: field + 1, _VIEW: view + 1}
        for at, (latitude, longitude) in enumerate(zip(*places[:2], strict=True)):
            number = (at * self.lines + line) % 254 + 1
            elements = {5001: latitude.ravel(), 6001: longitude.ravel(), _ZENITH: zenith}
            yield seconds[at, line, 0].astype(np.int64), elements | position | {_LINE: number}


class Imager(NamedTuple):
    """A sensor on geostationary satellites, with an image each hour and a row in each message."""

    group: str
    sample: str
    satellites: dict[int, float]  # with the longitude below each

    def granules(self, satellite: int, start_s: int) -> Iterator[tuple[Array, _Elements]]:
        """Yield the times and the elements of each message's segments."""
        steps = np.arange(-_IMAGE_REACH_DEGREES, _IMAGE_REACH_DEGREES, _IMAGE_STEP_DEGREES)
        longitude = (self.satellites[satellite] + steps + 180) % 360 - 180
        for hour in range(_HOURS):
            for latitude in steps:
                time_s = np.full(len(steps), start_s + 3600 * hour)
                yield time_s, {5001: np.full(len(steps), latitude), 6001: longitude}


# The scans are the instruments' own, except for one line in three of CrIS and one view in nine of
# AIRS. Satellites are numbered by BUFR table 001007.
SENSORS = (
    Scanner("iasi", "iasi_241", (3, 5), 120, 8, 1),
    Scanner("cris", "crit_202", (225,), 270, 24, 1),
    Scanner("airs", "airs_57", (784,), 30, 8, 4),
    Scanner("atms", "atms_201", (224, 225, 226), 96, 8 / 3, 12),
    Scanner("amsua", "aaen_55", (3, 5, 206, 209, 223), 30, 8, 5),
    Scanner("mhs", "mhen_55", (3, 5, 223), 90, 8 / 3, 5),
    Scanner("hirs", "hirs_55", (3, 223), 56, 6.4, 5),
    Scanner("ssmis", "smiu_49", (285,), 60, 1.9, 10),
    Imager("seviri", "emsg_189", {57: 0.0, 56: 45.5}),
    Imager("ahi", "ahi-himawari-8", {174: 140.7}),
)


class Sample:
    """A real compressed message, as a row of raw fields for each pixel."""

    def __init__(self, message: bytes, settings: Settings) -> None:
        messages = Messages([message])
        head, ((key, descriptors, _),) = messages.headers, messages.templates(np.arange(1))
        plan, pixels = plan_for(key, descriptors), int(head.subsets[0])
        entries, work = decoder.scratch(plan)
        span = (8 * head.data_start[0], 8 * head.data_end[0])
        _, count, _ = kernels.trace(messages.buffer, *span, pixels, plan.steps, entries, work)
        self._entries = entries[:count].copy()
        room = int(self._entries[:, WIDTH].sum())
        raw, shapes = np.zeros((pixels, room), np.int64), np.zeros(room, np.int16)
        for pixel, row in enumerate(raw):
            starts = [0]
            for entry in self._entries:
                place = (row, shapes, starts[-1])
                starts.append(fields.copy_entry(messages.buffer, entry, pixels, pixel, *place))
        self._starts = np.array(starts[:-1])
        self._raw, self._shapes = raw[:, : starts[-1]].copy(), shapes[: starts[-1]]
        labels = {name: int(getattr(head, name)[0]) for name in ("category", "subtype")}
        empty = encoder.message(key, descriptors, b"", 1, moment(0), **labels)
        self._head = np.frombuffer(empty[:-8], np.uint8).copy()  # without sections 4 and 5
        measured = self._starts[np.isin(self._entries[:, CODE], MEASURED)]
        given = (
            self._raw[:, measured] < (1 << (shapes[measured] & fields.WIDTH_MASK).astype(int)) - 1
        )
        self._measured, self._given = measured[:_NOISY_CHANNELS], given[:, :_NOISY_CHANNELS]
        self.values = given.sum(axis=1)
        with closing(Decoder(settings)) as reader:
            self.selected = reader.process([Bulletin(message)]).batch.reports.count

    def moved(self, time_s: Array, elements: _Elements, rng: np.random.Generator) -> bytes:
        """Return a message of the pixels, taken in turn, with these times and elements."""
        pixels = np.arange(len(time_s)) % len(self._raw)
        raw, given = self._raw[pixels], self._given[pixels]
        raw[:, self._measured] += given * rng.integers(_NOISE_COUNTS, size=given.shape, dtype="i2")
        when = unpacked(*packed(time_s))
        coarse = {5002: elements[5001], 6002: elements[6001]}
        for code, values in (dict(enumerate(when, 4001)) | elements | coarse).items():
            for at in np.flatnonzero(self._entries[:, CODE] == code):
                coding = self._entries[at, [WIDTH, SCALE, REFERENCE]]
                raw[:, self._starts[at]] = encoder.to_raw(values, *coding)
        year, *rest = (int(field[0]) for field in when)
        date = np.array([*divmod(year, 256), *rest], np.uint8)
        rows, count = raw.shape
        out = np.empty(fields.room_for(self._head, count, rows), np.uint8)
        end = fields.put_message(out, 0, self._head, date, raw.ravel(), self._shapes, count, rows)
        return out[:end].tobytes()


class Radiances:
    """The feed. By group, it counts what it has given out so far."""

    def __init__(self, data: Path, settings: Settings) -> None:
        files = (find_sample(data, f"{sensor.sample}.bufr") for sensor in SENSORS)
        self._samples = [Sample(messages_of(file)[0], settings) for file in files]
        self.pixels: Counter[str] = Counter()
        self.values: Counter[str] = Counter()  # of all channels
        self.selected: Counter[str] = Counter()  # of the channels that the settings choose

    def bulletins(self, start_s: int, one_in: int) -> Iterator[Bulletin]:
        """Yield one in so many of the messages, in order of receipt."""
        feeds = (
            self._of(sensor, sample, satellite, start_s, one_in)
            for sensor, sample in zip(SENSORS, self._samples, strict=True)
            for satellite in sensor.satellites
        )
        return heapq.merge(*feeds, key=attrgetter("received_ms"))

    def _of(
        self, sensor: Scanner | Imager, sample: Sample, satellite: int, start_s: int, one_in: int
    ) -> Iterator[Bulletin]:
        rng = np.random.default_rng(satellite)
        for number, (time_s, elements) in enumerate(sensor.granules(satellite, start_s)):
            if number % one_in == 0:
                message = sample.moved(time_s, elements | {_SATELLITE: satellite}, rng)
                self.pixels[sensor.group] += len(time_s)
                self.values[sensor.group] += int(np.resize(sample.values, len(time_s)).sum())
                self.selected[sensor.group] += int(np.resize(sample.selected, len(time_s)).sum())
                yield Bulletin(message, received_ms=1000 * (int(time_s[-1]) + _DELAY_S))
