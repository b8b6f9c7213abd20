"""Turns a station list's rows into entries, and settles what the headings leave open."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from obstream.config.tables import Row
from obstream.config.user_files import shown
from obstream.formats.stations.airports import ICAO_CODE
from obstream.formats.stations.blocks import lies_in_block
from obstream.formats.stations.cells import angle_of, cleaned, figures_of, height_of
from obstream.formats.stations.headings import (
    FORM_IN_FEET,
    FORM_IN_METRES,
    HEADINGS,
    HEIGHTS,
    IN_FEET,
    IN_METRES,
)
from obstream.formats.stations.units import metres_per_unit
from obstream.physics.constants import FOOT

WIGOS = re.compile(r"\b\d{1,2}-\d{1,5}-\d{1,5}-[A-Z0-9_.-]+")
WIGOS_OF_WMO = re.compile(r"0-2000([01])-0-([0-9]{5})")
_METRES_PER_UNIT = {IN_FEET: FOOT, IN_METRES: 1.0}
_METRES_PER_UNIT_OF_FORM = {FORM_IN_FEET: FOOT, FORM_IN_METRES: 1.0}
# How many of a column's numbers must suit their positions for all to count, or for just those.
_WHOLE_COLUMN, _PART_OF_COLUMN = 0.9, 0.5


class Station(NamedTuple):
    """One entry: its names, its position in degrees north and east, and its heights in metres."""

    surface: tuple[str, ...]  # WMO numbers
    upper_air: tuple[str, ...]
    wigos: tuple[str, ...]  # those that are not just a WMO number
    icao: str
    latitude: float  # NaN unless the station is fixed
    longitude: float
    elevation: float
    barometer: float


@dataclass(slots=True)
class Draft:
    """A row's entry before the other rows have shown what its columns hold."""

    station: Station  # with the heights as written
    units: list[float | None]  # of both heights, in metres, if the list states them
    unit_of_form: float | None  # likewise, if the list has a known form
    upper_air: bool
    possible_number: str  # from a column such as `id`
    contradicted: bool  # the row gives another WMO number
    until: str  # the last day of a row of NOAA's station history


def draft_of(cells: Row) -> Draft | None:
    """Read a row, or raise `ValueError`. Return None if it has no identifier."""
    if not cells.keys() >= {"latitude", "longitude"}:
        raise ValueError("the row ends before its position; complete or remove it")
    row = dict.fromkeys(HEADINGS, "")
    row.update((name.partition(" ")[0], cleaned(cell)) for name, cell in cells.items())
    if "ident" in cells:  # as in OurAirports, whose id counts its rows
        if row["type"] == "CLOSED":
            return None
        figures = figures_of(row["any"])
        counted = figures.isdigit() and (len(figures) != 5 or "gps_code" in cells)
        row["any"] = row["ident"] if counted or not row["any"] else row["any"]
    wigos = WIGOS.findall(row["wigos"] or row["any"])
    if row["wigos"] and not wigos:
        raise ValueError(f"'{shown(row['wigos'])}' is no WIGOS identifier like 0-20000-0-06260")
    of_wmo = [match for name in wigos if (match := WIGOS_OF_WMO.fullmatch(name))]
    numbers = [[match[2] for match in of_wmo if match[1] == kind] for kind in "01"]
    possible = of_usaf = ""
    # A buoy's number may equal that of a land station.
    if not of_wmo and not row["facility"].startswith(("SEA", "LAKE", "UNDERWATER", "AIR ")):
        possible, of_usaf = _wmo_number(row["any"], wigos), number_in_six_figures(row["usaf"])
        if number := _wmo_number(row["number"], wigos):
            numbers[0].append(number)
    any_code = row["any"] * (not wigos and not row["number"])
    codes = (row["icao"], row["number"], any_code, row["ident"], row["gps_code"])
    icao = next(filter(ICAO_CODE.fullmatch, codes), "")
    others = tuple(name for name in wigos if not WIGOS_OF_WMO.fullmatch(name))
    if not (any(numbers) or others or icao or possible or of_usaf):
        # A buoy's or a national number is no fault, and neither is a code of another length.
        for text in (row["number"], row["icao"]):
            if not re.fullmatch("[A-Z0-9_/-]*", figures_of(text)):
                raise ValueError(f"'{shown(text)}' is no WMO number or ICAO code; correct it")
        return None

    place = _place(row)
    # The Air Force also numbers stations that have no WMO number.
    if not any(numbers) and lies_in_block(of_usaf, *place[:2]):
        numbers[0].append(of_usaf)
    if upper_air := row["sub_index"] in ("1", "1.0"):
        numbers = [[], numbers[0] + numbers[1]]
    return Draft(
        Station(tuple(numbers[0]), tuple(numbers[1]), others, icao, *place),
        [1.0 if row[n].endswith("M") else _unit(cells, n, _METRES_PER_UNIT) for n in HEIGHTS],
        _unit(cells, HEIGHTS[math.isnan(place[2])], _METRES_PER_UNIT_OF_FORM),
        upper_air,
        possible_number="" if row["number"] or any(numbers) else possible,
        contradicted=bool(possible and any(numbers) and possible not in numbers[upper_air]),
        until=_day(row["end"]) if "usaf" in cells else "",
    )


def settled(
    drafts: list[Draft], unit_m: float | None, warn: Callable[[str], None]
) -> list[Station]:
    """Return the entries of a whole list, with confirmed numbers and with heights in metres.

    `unit_m` is the size of the unit that the settings give to heights without one.
    """
    _confirm_numbers(drafts, warn)
    _drop_past_names(drafts)
    _confirm_units(drafts, unit_m, warn)
    stations = []
    for draft in drafts:
        station, (of_ground, of_barometer) = draft.station, draft.units
        heights = (
            station.elevation * (of_ground or math.nan),
            station.barometer * (of_barometer or of_ground or math.nan),
        )
        # One impossible height should not cost the station its position.
        elevation, barometer = (h if -500 <= h <= 8900 else math.nan for h in heights)
        if any(station[:4]):
            stations.append(station._replace(elevation=elevation, barometer=barometer))
    return stations


def number_in_six_figures(text: str) -> str:
    """Return the WMO number in one of the US Air Force, which adds a 0 to it, or nothing."""
    match = re.fullmatch("([0-9]{1,5})0", figures_of(text))
    return match[1].zfill(5) if match else ""


def _wmo_number(text: str, wigos: list[str]) -> str:
    """Return a cell as a five-figure WMO number, or nothing.

    A short number has lost its leading zeros, unless WIGOS shows it to be a national one.
    """
    match = re.fullmatch("([0-9]{1,5})", figures_of(text))
    if not match or int(match[1]) in (0, 99999):
        return ""
    padded = match[1].zfill(5)
    national = padded != match[1] and wigos and not any(n.endswith(f"-{padded}") for n in wigos)
    return "" if national else padded


def _place(row: Row) -> list[float]:
    """Return the latitude, the longitude and both heights as written."""
    latitude, longitude = angle_of(row, "latitude", "NS", 90), angle_of(row, "longitude", "EW", 360)
    place = [latitude, longitude - 360 * (longitude > 180), *(height_of(row, n) for n in HEIGHTS)]
    if math.isnan(latitude + longitude) or latitude == longitude == 0:
        place[:2] = math.nan, math.nan
    return [math.nan] * 4 if re.search(r"MOBILE|ON ?ICE", row["facility"]) else place


def _unit(cells: Row, height: str, sizes: dict[str, float]) -> float | None:
    """Return the size that goes with the ending of this height's column, if any does."""
    return next((size for ending, size in sizes.items() if height + ending in cells), None)


def _day(text: str) -> str:
    """Return a date that begins with its year as eight figures, or nothing."""
    match = re.match(r"((?:19|20)\d\d)\D?(\d\d)\D?(\d\d)", text)
    return "".join(match.groups()) if match else ""


def _confirm_numbers(drafts: list[Draft], warn: Callable[[str], None]) -> None:
    """Take the numbers under a heading such as `id` for WMO's if the positions bear that out."""
    if not (unsure := [draft for draft in drafts if draft.possible_number]):
        return
    suits = [lies_in_block(draft.possible_number, *draft.station[4:6]) for draft in unsure]
    evidence = sum(math.isfinite(draft.station.latitude) for draft in unsure)
    evidence += sum(draft.contradicted for draft in drafts)
    share, refused = sum(suits) / max(evidence, 1), []
    for draft, suited in zip(unsure, suits, strict=True):
        if share >= _WHOLE_COLUMN or (suited and share > _PART_OF_COLUMN):
            number = (draft.possible_number,)
            surface, upper_air = ((), number) if draft.upper_air else (number, ())
            draft.station = draft.station._replace(surface=surface, upper_air=upper_air)
        else:
            refused.append(draft.possible_number)
    if refused:
        warn(
            f"{len(refused)} identifiers such as {int(refused[0])} are not taken for WMO numbers, "
            "because the positions do not confirm that; if they are, head their column wmo"
        )


def _confirm_units(drafts: list[Draft], unit_m: float | None, warn: Callable[[str], None]) -> None:
    """Give a unit, or NaN, to each row's first height that has none. The second shares it."""
    unsure, places = [], []
    for draft in drafts:
        heights = draft.station[6:]
        first = int(math.isnan(heights[0]))
        if math.isfinite(heights[first]) and not any(draft.units[: first + 1]):
            unsure.append(draft)
            places.append((*draft.station[4:6], heights[first]))
    if unit_m or not unsure:
        sizes = [unit_m or math.nan] * len(unsure)
    else:
        forms = {draft.unit_of_form for draft in unsure}
        of_form = forms.pop() if len(forms) == 1 else None
        sizes = metres_per_unit([draft.station.icao for draft in unsure], places, of_form, warn)
    for draft, size in zip(unsure, sizes, strict=True):
        draft.units[0] = size


def _drop_past_names(drafts: list[Draft]) -> None:
    """In a station history, leave each number and ICAO code to the rows that had it last."""
    dated = sorted((draft for draft in drafts if draft.until), key=lambda draft: draft.until)
    last = {name: d.until for d in dated for name in (d.station.icao, *d.station.surface)}
    for draft in dated:
        station = draft.station
        draft.station = station._replace(
            surface=tuple(number for number in station.surface if last[number] == draft.until),
            icao=station.icao if last[station.icao] == draft.until else "",
        )
