"""The namelists of ALADIN's screening: sections 7.2 to 7.4 of Kertész's note."""

from obstream.tools.namelists import cost_function
from obstream.tools.namelists.rules import (
    Fate,
    Given,
    Result,
    Rule,
    each,
    mapped,
)
from obstream.tools.namelists.sensors import sensors_numbered

ARRAYS = ("RMIND_RAD1C", "RFIND_RAD1C")
ALIASES = {"RMFIND_AIREP": "RFIND_AIREP"}
GROUP_ALIASES = {"NAMCOSJO": "NAMJO"}
_SURFACE = {"W10": "wind10m", "T2": "t2m", "RH2": "rh2m"}
_NO_LIMIT_M = 10_000  # no station is so far from a model's ground
# Some versions of the IFS give these distances in degrees.
_LEAST_M = 1000
_NOT_METRES = Result(Fate.UNSUPPORTED, f"a distance is in metres, and at least {_LEAST_M}")


def _land(given: Given) -> Result:
    on = given.get("LSLREJ", True)
    names = [name for end, name in _SURFACE.items() if on and given.get(f"LSLR{end}")]
    return mapped({"screening.land_sea.over_land": names}, "" if on else "LSLREJ is off")


def _height(given: Given) -> Result:
    """The switches leave the check of pressures on, so they lift single limits."""
    section = "screening.height_difference"
    ends = _SURFACE if given.name == "LHDLREJ" else [given.name.removeprefix("LHDR")]
    if given.value and given.get("LHDLREJ", True):
        return mapped({f"{section}.enabled": True})
    return mapped({f"{section}.{_SURFACE[end]}_m": _NO_LIMIT_M for end in ends}, "no limit")


def _aircraft(given: Given) -> Result:
    if given.value < _LEAST_M:
        return _NOT_METRES
    keys = {"enabled": True, "box_km": given.value / 1000, "by_flight": True}
    return mapped({f"thinning.aircraft.{key}": value for key, value in keys.items()})


def _thinned(distances: dict[str, tuple[float | None, float | None]], note: str = "") -> Result:
    """Return the thinning of each group, from the distances of its first and its final step."""
    settings = {}
    for group, (first, final) in distances.items():
        if final is None:
            return Result(Fate.UNSUPPORTED, f"{group} has an RMIND, and needs its RFIND too")
        if final < _LEAST_M or (first and first < _LEAST_M):
            return _NOT_METRES
        settings[f"thinning.groups.{group}.distance_km"] = max(final, first or 0) / 1000
        if first and first < final:
            settings[f"thinning.groups.{group}.min_distance_km"] = first / 1000
    return mapped(settings, note)


def _motion_winds(given: Given) -> Result:
    return _thinned({"amv": (given.get("RMIND_SATOB"), given.get("RFIND_SATOB"))})


def _radiances(given: Given) -> Result:
    first, final = (
        {sensor: m for sensor, m in enumerate(given.get(name, [])) if m is not None}
        for name in ARRAYS
    )
    sensors, note = sensors_numbered(first.keys() | final.keys())
    result = _thinned({name: (first.get(n), final.get(n)) for name, n in sensors.items()}, note)
    # ALADIN has no switch for these; it always thins radiances so.
    groups = dict.fromkeys(key.rpartition(".")[0] for key in result.settings)
    manner = {"by_channel": True, "prefer": ["sea", "clear"]}
    implied = {f"{group}.{key}": value for group in groups for key, value in manner.items()}
    return result._replace(settings={**result.settings, **implied})


GROUPS: dict[str, dict[str, Rule]] = {
    "NAMOBS": {
        **each("LSLREJ LSLRW10 LSLRT2 LSLRRH2", _land),
        **each("LHDLREJ LHDRW10 LHDRT2 LHDRRH2", _height),
    },
    "NAMSCC": {
        "RFIND_AIREP": _aircraft,
        **each("RMIND_SATOB RFIND_SATOB", _motion_winds),
        **each(" ".join(ARRAYS), _radiances),
    },
    "NAMJO": cost_function.RULES,
}
