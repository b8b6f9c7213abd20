"""Names the text bulletins that hold no observation for the analysis, or none that is read."""

import re

# By the first group, or the second after a product's name.
_BY_MARKER = {
    **{name: name.lower() for name in ("TAF", "CLIMAT", "SIGMET", "AIRMET", "CREX", "GAMET")},
    "MMXX": "waveob",
    "NNXX": "trackob",
    "JJVV": "bathy",
    "JJYY": "bathy",
    "KKYY": "tesac",
    "LLXX": "codar",
}
# By the heading's T1T2, or else its T1 (WMO-No. 386, tables A and B1).
_BY_HEADING = {
    **dict.fromkeys(("FC", "FT"), "taf"),
    **dict.fromkeys(("SB", "SC", "SD"), "radar"),
    "SE": "seismic",
    "SO": "oceanographic",
    "SR": "hydrological",
    "SW": "waveob",
    "SZ": "sea level",
    "A": "analysis",
    "C": "climat",
    "F": "forecast",
    "K": "crex",
    "N": "notice",
    "T": "satellite text",
    "W": "warning",
}
# Observations that the CMA has a place for, in a code form that obstream does not read.
UNREAD = frozenset({"pirep", "bathy", "tesac", "codar", "satellite text"})
OTHER_TEXT = "other text"
# The code form of reports that come without a marker.
_IMPLIED = {"SA": "METAR", "SP": "SPECI", "UA": "ARP"}
_OBSERVATIONS = ("SM", "SI", "SN", "SS", *(f"U{letter}" for letter in "SKLEMFZPGHQIYD"))
# Markers that end the observations of a bulletin, with the name under which what follows counts.
PASSED_OVER = {
    marker: _BY_MARKER[marker] for marker in ("TAF", "SIGMET", "AIRMET", "GAMET", "CLIMAT", "MMXX")
}
_METAR = re.compile(rb"(?i)\b(?:METAR|SPECI)\s+(?:COR\s+)?\w{4}\s+\d{6}Z")
_PIREP = re.compile(rb"(?i)\bU?UA\s*/OV")
_FIRST_WORDS = re.compile(rb"([A-Z0-9]+)[^A-Z0-9]*([A-Z0-9]*)")


def other_kind(data: bytes, heading: str) -> str:
    """Return the name of a bulletin that is not to be searched for reports, or nothing."""
    words = _FIRST_WORDS.search(data[:80].upper())
    for word in words.groups() if words else ():
        if name := _BY_MARKER.get(word.decode()):
            return "" if name == "taf" and _METAR.search(data) else name
    if heading.startswith("UA") and _PIREP.search(data) and b"ARP " not in data:
        return "pirep"
    return _BY_HEADING.get(heading[:2]) or _BY_HEADING.get(heading[:1], "")


def implied_marker(heading: str) -> str:
    """Return the code form that a heading implies for reports without a marker, or nothing."""
    return _IMPLIED.get(heading[:2], "")


def promises_reports(heading: str) -> bool:
    """Return whether the heading is one of surface or upper-air observations."""
    return heading.startswith(_OBSERVATIONS)
