"""`OBSOUL`: a product's active data, as ALADIN's BATOR takes them."""

from pathlib import Path

from obstream.formats import obsoul_writer
from obstream.sinks.output.view import ProductView

NAME = "OBSOUL"
_WITHOUT_RECORDS = ("satem", "scat", "gnssro")


def write(view: ProductView, folder: Path) -> None:
    """Write the groups that OBSOUL has records for into one file."""
    with view.create(folder / NAME) as file:
        file.write(obsoul_writer.date_line(view.product.cycle_s))
        for group in view.ecmas:
            if group not in _WITHOUT_RECORDS:
                for batch in view.batches(group):
                    file.write(b"".join(obsoul_writer.lines(batch)))
