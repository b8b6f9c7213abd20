"""The sensors that the indices of ALADIN's arrays stand for."""

from collections.abc import Set

from obstream.config.loader import load_settings

# Where Table 3.9 numbers a sensor otherwise than the CMA does.
_SHARED_WITH_MHS, _SEVIRI = 4, 29


def sensors_numbered(named: Set[int]) -> tuple[dict[str, int], str]:
    """Return the index of each sensor that is named, and a note on the indices that name none."""
    numbers = {name: row.number for name, row in load_settings().radiances.sensors.items()}
    if _SEVIRI in named:
        numbers["seviri"] = _SEVIRI
    if numbers["mhs"] not in named:
        numbers["mhs"] = _SHARED_WITH_MHS
    unread = ", ".join(map(str, sorted(named - set(numbers.values()))))
    sensors = {name: number for name, number in numbers.items() if number in named}
    return sensors, unread and f"obstream has no sensor numbered {unread}"
