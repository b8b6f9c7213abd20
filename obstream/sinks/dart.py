"""`obs_seq.out`: a product's active data of all groups, in order of time, as DART takes them."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from obstream.formats import obs_seq
from obstream.formats.time_sort import TimeSort
from obstream.sinks.dart_data import numbered_types, sequence_data
from obstream.sinks.output.view import ProductView

NAME = "obs_seq.out"
_PRINTED_AT_ONCE = 20_000
logger = logging.getLogger(__name__)


def write(view: ProductView, folder: Path) -> None:
    """Write the observation sequence, unless it would be empty: DART refuses such a file."""
    settings = view.settings.dart
    used: set[int] = set()
    with tempfile.TemporaryFile(dir=folder) as scratch:
        by_time = TimeSort(scratch, obs_seq.DATUM)
        for group in view.groups:
            for batch in view.reports(group):
                data = sequence_data(batch, settings, view.left_out)
                used.update(np.flatnonzero(np.bincount(data["type"])).tolist())
                by_time.add(data)
        if not used:
            logger.warning("%s gets no %s: no active datum fits it", view.product.folder, NAME)
            return
        # DART stops at a name that its build lacks, even if no datum has it.
        types = {key: name for name, key in numbered_types(settings).items() if key in used}
        with view.create(folder / NAME) as file:
            file.write(obs_seq.header(types, len(by_time)))
            written = 0
            for piece in by_time.pieces():
                for start in range(0, len(piece), _PRINTED_AT_ONCE):
                    data = piece[start : start + _PRINTED_AT_ONCE]
                    file.write(obs_seq.records(data, written, len(by_time)))
                    written += len(data)
