"""The bytes that each kind of real file takes on the topic `reports`, against `bulletins`."""

from argparse import Namespace
from collections import Counter, defaultdict
from contextlib import closing
from typing import NamedTuple

from benchmarks._shared import Figure, Result, find_sample
from obstream.config import load_settings
from obstream.formats import wire
from obstream.formats.files import read_file
from obstream.handlers.arrival.steps import Decoder
from obstream.model.activity import type_name
from obstream.model.batch import Batch
from obstream.model.bulletin import Bulletin, in_batches

_FOLDERS = ("surface", "upper-air", "aircraft", "satellite")
_POLL_BYTES, _SINGLES = 2**20, 300


class _Sizes(NamedTuple):
    reports: int
    bulletins: int


def run(options: Namespace) -> Result:
    data, stations = options.data, find_sample(options.data, "world.csv")
    settings = load_settings(overrides=[f'stations.files=["{stations}"]'])
    files = [file for name in _FOLDERS for file in sorted((data / "bufr" / name).iterdir())]
    switch = find_sample(data, "EGRR*.DAT")
    kinds: defaultdict[str, list[_Sizes]] = defaultdict(list)
    with closing(Decoder(settings)) as decoder:

        def sizes(polls: list[list[Bulletin]]) -> _Sizes:
            sent = sum(len(bulletin.data) for poll in polls for bulletin in poll)
            return _Sizes(sum(len(wire.encode(decoder.process(poll))) for poll in polls), sent)

        for file in [*files, *sorted((data / "text").iterdir()), switch]:
            polls = list(in_batches(read_file(file), _POLL_BYTES))
            if polls and len((batch := decoder.process(polls[0]).batch).data):
                kinds["the switch file" if file == switch else _kind(batch)].append(sizes(polls))
        for name, file in (("SYNOP", find_sample(data, "perf_synop.bufr")), ("switch", switch)):
            singles = [[bulletin] for bulletin in read_file(file)][:_SINGLES]
            kinds[f"{name} bulletins, one a record"].append(sizes(singles))
    figures = []
    for kind, each in sorted(kinds.items()):
        total = (sum(column) / 1000 for column in zip(*each, strict=True))
        ratios = [size.reports / size.bulletins for size in each]
        spread = f" ({len(each)} files: {min(ratios):.1f} to {max(ratios):.1f})" * (len(each) > 1)
        figures.append(Figure(kind + spread, "kB", *total))
    return Result("reports", "bulletins", figures)


def _kind(batch: Batch) -> str:
    """Name the type that most of the reports have."""
    group, part = max(batch.by_group(), key=lambda item: len(item[1]))
    ((platform, _),) = Counter(part.reports.platform.tolist()).most_common(1)
    return type_name(group, platform) + (" as text" if part.reports.from_text.all() else "")
