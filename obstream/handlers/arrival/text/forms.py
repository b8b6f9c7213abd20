"""The text code forms, and the splitting of bulletins into their reports."""

from collections.abc import Sequence

import numpy as np

from obstream.formats.text import downloads, kinds, metar_mixups, synop
from obstream.formats.text.groups import Report
from obstream.formats.text.splitting import Markers, Texts
from obstream.handlers.arrival.text.common import Form
from obstream.handlers.arrival.text.surface import BUOY, METAR, SHIP, SYNOP
from obstream.handlers.arrival.text.upper_air import UPPER_AIR
from obstream.model.columns import Array

FORMS: list[Form] = [SYNOP, SHIP, BUOY, METAR, *UPPER_AIR]
MARKERS = Markers(
    {marker: shared for form in FORMS for marker, shared in form.markers.items()}
    | dict.fromkeys(kinds.PASSED_OVER, 0)
)
_SYNOPS, _METARS, _METARS_AND_TAFS, _PASSED_OVER = (
    np.isin(MARKERS.names, names)
    for names in (
        [*SYNOP.markers, *SHIP.markers],
        [*METAR.markers],
        [*METAR.markers, "TAF"],
        [*kinds.PASSED_OVER],
    )
)


def reports_in(data: bytes, heading: str) -> list[Report]:
    """Split a text bulletin into its reports. A report's place in the list is its `subset`."""
    texts = split([downloads.rewritten(data) if is_download(data, heading) else data], [heading])
    return list(texts.reports(np.arange(len(texts))))


def is_download(data: bytes, heading: str) -> bool:
    """Tell whether a text is from an archive on the web, and so has to be rewritten first."""
    return not heading and downloads.recognised(data)


def split(bulletins: Sequence[bytes], headings: Sequence[str]) -> Texts:
    """Split bulletins into their reports, and mend what their senders mixed up."""
    texts = Texts(bulletins, headings, list(map(kinds.implied_marker, headings)), MARKERS)
    _mark_ships(texts)
    _part(texts)
    _mark_by_looks(texts)
    return texts


def _mark_ships(texts: Texts) -> None:
    """A switch that cuts a long bulletin into segments repeats the heading, but not BBXX."""
    spans = texts.spans
    if len(rows := (spans.marker == 0).nonzero()[0]):
        ships = rows[list(map(synop.is_ship, texts.reports(rows)))]
        rows = rows[np.isin(spans.bulletin[rows], spans.bulletin[ships])]
        spans.marker[rows] = MARKERS.numbers["BBXX"]


def _part(texts: Texts) -> None:
    """Part the reports between which the `=` is missing."""
    cuts = []
    for markers, form in ((_SYNOPS, synop), (_METARS_AND_TAFS, metar_mixups)):
        if len(rows := _marked(texts, markers)) and len(rows := form.suspects(texts, rows)):
            for row, report in zip(rows.tolist(), texts.reports(rows), strict=True):
                cuts += [(row, place) for place in form.starts(report)]
    if cuts:
        texts.part(*np.array(cuts).T)


def _mark_by_looks(texts: Texts) -> None:
    """Correct the marker of a forecast among METARs, and of a METAR among forecasts."""
    metars, others = _marked(texts, _METARS), _marked(texts, _PASSED_OVER)
    if len(metars):
        metars = metar_mixups.suspects(texts, metars)
    for rows, looks_it, marker in (
        (metars, metar_mixups.is_forecast, "TAF"),
        (others, metar_mixups.is_observation, "METAR"),
    ):
        if len(rows):
            wrong = rows[list(map(looks_it, texts.reports(rows)))]
            texts.spans.marker[wrong] = MARKERS.numbers[marker]


def _marked(texts: Texts, markers: Array) -> Array:
    return np.asarray(markers[texts.spans.marker].nonzero()[0])
