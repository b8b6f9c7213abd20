"""Writes simulated observations in another format, and counts what that has no room for."""

from collections import Counter

import numpy as np

from obstream.config import Settings
from obstream.formats import simobs, simobs_bufr
from obstream.formats.bufr import decoder
from obstream.formats.bufr.sections import Messages
from obstream.formats.feedback.standard import standard_sources
from obstream.formats.simobs import Simulated
from obstream.handlers.arrival.prepared import reports as prepared
from obstream.handlers.arrival.prepared.simobs import batch_of
from obstream.model.codes import ObsType, is_satellite
from obstream.model.times import moment

_IN_WMO_TEMPLATES = ("u", "v", "height", "temperature", "dew_point", "level")
_HUMIDITIES = ("relative_humidity", "specific_humidity")


class Export:
    """Encodes simulated observations in one format, and counts what it writes and leaves out."""

    def __init__(self, target: str, settings: Settings) -> None:
        """`target` is bufr, wmo, standard or converted."""
        self._target, self._settings, self._opened = target, settings, False
        self.reports = 0
        self.left_out = Counter[str]()

    def encode(self, parsed: simobs.Parsed) -> bytes:
        """Return the next bytes of the output file, which hold these reports."""
        if self._target == "bufr":
            return self._with_errors(parsed.reports)
        if self._target == "wmo":
            return self._in_templates(parsed.reports)
        converted = self._target == "converted"
        opening = simobs.opening(*parsed.date_and_time)
        records = simobs.encode(parsed.reports, converted)
        self._compare(parsed.reports, simobs.parse(opening + records, simobs.WRITTEN).reports)
        opening, self._opened = b"" if self._opened else opening, True
        return opening + records

    def _compare(self, given: Simulated, written: Simulated) -> None:
        self.reports += len(written.counts)
        self.left_out["reports"] += len(given.counts) - len(written.counts)
        for name in simobs.WORDS:
            before, after = (int(np.isfinite(side.levels[name]).sum()) for side in (given, written))
            self.left_out[name.replace("_", " ")] += max(before - after, 0)

    def _with_errors(self, given: Simulated) -> bytes:
        heads = given.heads
        labelled = (heads["code_type"] >= 0) & (heads["code_type"] < 256)
        heads = heads | {"code_type": np.where(labelled, heads["code_type"], 0)}
        fitting = Simulated(heads, given.levels).take(given.counts <= simobs_bufr.MOST_LEVELS)
        times = prepared.reports_from(fitting.heads, np.zeros(len(fitting.counts), int)).time
        encoded = list(simobs_bufr.encode(fitting, moment(int(times.min()) if len(times) else 0)))
        # Reading it back shows which values lie outside their elements' ranges.
        messages = Messages(encoded)
        subsets = decoder.decode(messages, np.arange(len(encoded))).subsets
        self._compare(given, simobs_bufr.decode(subsets, messages.headers))
        return b"".join(encoded)

    def _in_templates(self, given: Simulated) -> bytes:
        levels = given.levels | {"dew_point": simobs.dew_points(given.levels)}
        batch = batch_of(Simulated(given.heads, levels), self._settings)
        platform = batch.reports.platform
        keep = (platform > 0) & (~is_satellite(platform))
        # The aircraft's template has one level.
        keep &= (batch.reports.obs_type != ObsType.AIREP) | (given.counts == 1)
        batch, kept = batch.select(keep), given.take(keep)
        self.reports += len(batch)
        self.left_out["reports"] += int((~keep).sum())
        for name in set(simobs.WORDS) - {*_IN_WMO_TEMPLATES, *_HUMIDITIES}:
            self.left_out[name.replace("_", " ")] += int(np.isfinite(kept.levels[name]).sum())
        return b"".join(dict.fromkeys(standard_sources(batch, np.arange(len(batch)))[0].tolist()))
