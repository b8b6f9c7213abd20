"""`ioda_<space>.nc`: a product's active data for JEDI. See docs/output/jedi.md."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from obstream.formats.ioda.file import IodaFile
from obstream.formats.ioda.metadata import metadata
from obstream.formats.ioda.selection import Locations, channel_numbers, select
from obstream.formats.ioda.values import observations, radiances
from obstream.model.columns import Array
from obstream.sinks.output.view import ProductView

# A sensor with no more than these gets every channel from 1, since one may be dead.
_FEW_CHANNELS = 24
_HELD_DATA = 1_000_000  # a larger group is read twice


def write(view: ProductView, folder: Path) -> None:
    """Write one file for each observation space that has active data."""
    for group in view.groups:
        held: list[Locations] = []
        lengths, channels = _dimensions(view, group, _holding(view, group, held))
        with ExitStack() as stack:
            files = {
                name: stack.enter_context(IodaFile(folder / f"ioda_{name}.nc", length, channels))
                for name, length in lengths.items()
            }
            for at in held or _pieces(view, group, Counter()):
                if channels is None:
                    observed = observations(at, view.settings.ioda)
                else:
                    observed = radiances(at, channels)
                files[at.file].append(metadata(at, view.settings), observed)


def _pieces(view: ProductView, group: str, left_out: Counter[str]) -> Iterator[Locations]:
    for batch in view.reports(group):
        yield from select(batch, group, view.settings.ioda, left_out)


def _holding(view: ProductView, group: str, held: list[Locations]) -> Iterator[Locations]:
    """Yield a group's pieces, and leave them in `held` if they are few enough."""
    size = 0
    for at in _pieces(view, group, view.left_out):
        size += len(at.batch.data)
        held.append(at)
        if size > _HELD_DATA:
            held.clear()
        yield at


def _dimensions(
    view: ProductView, group: str, pieces: Iterator[Locations]
) -> tuple[dict[str, int], Array | None]:
    """Read a group once for the length of each of its files, and for a sensor's channels.

    JEDI asks for channels by number, so those that have no active value are kept too.
    """
    lengths: dict[str, int] = defaultdict(int)
    channels: set[int] = set()
    for at in pieces:
        lengths[at.file] += len(at)
        if at.space == "radiances":
            channels.update(np.unique(channel_numbers(at.batch)).tolist())
    if not channels:
        return lengths, None
    if sensor := view.settings.radiances.sensors.get(group):
        with_errors = len(sensor.error_k) if isinstance(sensor.error_k, tuple) else 0
        last = max(with_errors, max(channels) if max(channels) <= _FEW_CHANNELS else 0)
        channels.update(sensor.selected or range(1, last + 1))
    return lengths, np.array(sorted(channels - {0}))
