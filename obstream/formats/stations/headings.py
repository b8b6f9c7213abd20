"""Knows a station list's columns, and the units of its heights, by their headings."""

import re

from obstream.config.tables import Layout

# Headings without case, punctuation and units. Of two in one file, the earlier here counts.
HEADINGS = {
    "wigos": "wigosstationidentifier wigosstationidentifiers wigosid wigosids wigosidentifier "
    "wigosstationid wigos wsi",
    "number": "traditionalstationidentifier tsi wmo wmoid wmoindex wmonumber wmostationid "
    "wmostationnumber indexnbr",
    "icao": "icao icaoid icaocode icaoidentifier",
    "ident": "ident",
    "gps_code": "gpscode",
    "usaf": "usaf usafid",
    "any": "stationid stationidentifier identifier id station",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "elevation": "elevation elev hha stationelevation stationheight altitude alt height",
    "barometer": "barometerheight hp",
    "facility": "facilitytype stationtype stationtypename",
    "sub_index": "indexsubnbr",
    "type": "type",
    "end": "end",
}
# These end the name of a height's column, if its heading or else the list's form gives the unit.
IN_FEET, IN_METRES = " in feet", " in metres"
FORM_IN_FEET, FORM_IN_METRES = " of a form in feet", " of a form in metres"
HEIGHTS = ("elevation", "barometer")

_IDENTIFIERS = {"wigos", "number", "icao", "ident", "usaf", "any"}
_NEEDS = (
    "latitude, longitude and one of wigos_station_identifier, traditional_station_identifier "
    "and icao"
)
# obstream's documented form has a heading of each of these sets, and no IATA codes.
_DOCUMENTED_NAMES = {"traditionalstationidentifier", "wmo", "indexnbr", "icao"}
_DOCUMENTED_HEIGHTS = {"elevation", "barometerheight"}
_AIRPORTSDATA = {"icao", "iata", "subd", "elevation", "tz"}
_UNITS = {IN_FEET: "ft|feet|foot", IN_METRES: "m|meters?|metres?|masl|mamsl"}
_WITH_UNIT = re.compile(
    rf"(.*(?:elevation|elev|height|altitude|alt))(?:in)?({'|'.join(_UNITS.values())})(?:a?m?sl)?"
)
_WITH_DEGREES = re.compile("(lat|lon|latitude|longitude)(?:deg|degrees)")


def _columns(headings: list[str]) -> dict[str, int]:
    """Return each column's place, or nothing without a position and an identifier."""
    letters = [re.sub(r"[(\[].*|[^a-z]", "", heading.lower()) for heading in headings]
    plain = [
        match[1] if (match := _WITH_UNIT.fullmatch(name) or _WITH_DEGREES.fullmatch(name)) else name
        for name in letters
    ]
    columns = {
        column: plain.index(name)
        for column, names in HEADINGS.items()
        for name in reversed(names.split())
        if name in plain
    }
    if not (columns.keys() >= {"latitude", "longitude"} and columns.keys() & _IDENTIFIERS):
        return {}
    for name in columns.keys() & HEIGHTS:
        at = columns.pop(name)
        words = re.findall("[a-z]+", headings[at].lower())
        if attached := _WITH_UNIT.fullmatch(letters[at]):
            words.append(attached[2])
        if plain[at] in ("hha", "hp") or "wigos" in columns:
            words.append("m")  # WMO's lists have metres by definition
        units = (u for u, spelt in _UNITS.items() if any(re.fullmatch(spelt, w) for w in words))
        columns[name + next(units, _unit_of_form(plain[at], set(plain)))] = at
    return columns


def _unit_of_form(height: str, headings: set[str]) -> str:
    """Return the ending for the column with the heading `height`, if the list has a known form."""
    if headings >= _AIRPORTSDATA:
        return FORM_IN_FEET
    # Aviation gives heights in feet, under the same headings.
    of_airports = any(heading.startswith("iata") for heading in headings)
    documented = height in _DOCUMENTED_HEIGHTS and headings & _DOCUMENTED_NAMES
    return FORM_IN_METRES if documented and not of_airports else ""


LAYOUT = Layout(_columns, _NEEDS, other_columns=True, strict_csv=True)
