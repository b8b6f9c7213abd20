"""`little_r.txt`: a product's active data, as WRFDA's obsproc takes them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from obstream.formats.little_r.layout import encode
from obstream.formats.little_r.records import records
from obstream.model.batch import Batch
from obstream.sinks.output.view import ProductView

NAME = "little_r.txt"
# A header takes as much text as this many data, and a piece holds about so many: some 10 MB.
_HEADER_DATA, _PIECE_DATA = 8, 100_000


def write(view: ProductView, folder: Path) -> None:
    """Write all groups into one file, and count the active data that it cannot hold."""
    written = 0
    with view.create(folder / NAME) as file:
        for group in view.groups:
            for batch in view.reports(group):
                for piece in _pieces(batch):
                    heads, levels = records(piece, view.left_out)
                    file.write(encode(heads, levels, written + 1).data)
                    written += len(heads)


def _pieces(batch: Batch) -> Iterator[Batch]:
    size = np.cumsum(batch.reports.count + _HEADER_DATA)
    piece = size // _PIECE_DATA
    return (batch.select(piece == number) for number in np.unique(piece))
