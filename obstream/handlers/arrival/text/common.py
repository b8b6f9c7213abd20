"""How a text code form plugs in: with two functions, and an entry in `FORMS` of forms.py.

    def parse(report: Report) -> tuple[Head, Levels]:     # formats/text/, once a report
        ...                                               # raise BadReportError("why") to refuse it
    def blocks(reports: Reports, rows: Array, parsed: list[Levels]) -> list[Block]:
        ...                                               # this folder, once a batch

    TEMP = Form({"TTAA": 0, "TTBB": 0}, CodeType.TEMP_LAND, one_by_one(parse), blocks)

A form with very many reports reads them all at once instead, as METAR does. No reader sees a NIL
report. `blocks` gets the rows of its own readable reports, with time, position and height filled
in, and may set further columns such as `instrument`. Dating, the station list, digests and the
counting of NIL, bad and unknown-station reports are done in reading.py.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from obstream.formats.text.parsed import Reader
from obstream.handlers.levels import Block
from obstream.model.batch import Reports
from obstream.model.columns import Array


class Form(NamedTuple):
    """A code form: the markers that announce it, its reader, and what makes its levels."""

    # Each marker, with the number of groups after it that all the following reports share.
    markers: Mapping[str, int]
    code_type: int  # under which its NIL and unreadable reports are counted
    read: Reader
    blocks: Callable[[Reports, Array, Any], list[Block]]
