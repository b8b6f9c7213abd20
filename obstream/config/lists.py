"""The `stations` and `blacklist` sections."""

import glob
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, PositiveFloat

from obstream.config.base import Section

# What editors and copying tools leave beside a file.
_LEFTOVERS = ("~", "#", ".bak", ".orig", ".part", ".swp", ".tmp")

Files = Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]


class StationSettings(Section):
    """The station lists, and what happens to a report that disagrees with them."""

    files: Files = ()
    """The station lists, as paths or patterns. A later file overrides an earlier one."""
    height_unit: Literal["m", "ft"] | None = None
    """The unit of the listed heights whose heading names none. Without it they are used only if the
    list's form or known airports show their unit."""
    airport_catalogue: bool = True
    """Whether a METAR from a station that the lists lack takes its position and height from the
    package airportsdata."""
    max_distance_km: PositiveFloat = 25.0
    """A report further than this from its listed position, in km, disagrees."""
    max_height_difference_m: PositiveFloat = 100.0
    """A report whose height is further than this from both listed heights, in m, disagrees."""
    on_disagreement: Literal["flag", "reject"] = "flag"
    """Whether a report that disagrees is only flagged, or also rejected. Reject only by a list that
    you trust."""


class BlacklistSettings(Section):
    """The operator's blacklists."""

    files: Files = ()
    """Blacklists, whitelists and monitoring decisions, as paths or patterns."""


def matching_files(pattern: str) -> list[Path]:
    """Return the file of this very name, or else those that match it, in order."""
    if pattern.startswith("~/"):
        pattern = str(Path(pattern).expanduser())
    if Path(pattern).exists():
        return [Path(pattern)]
    names = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207 (skips hidden files)
    unwanted = () if pattern.endswith(_LEFTOVERS) else _LEFTOVERS
    return [Path(name) for name in names if Path(name).is_file() and not name.endswith(unwanted)]


def beside(settings_file: Path, pattern: str) -> str:
    """Start a relative path from the settings file's folder, if it finds something there."""
    folder = settings_file.absolute().parent
    if (folder / pattern).exists():
        return str(folder / pattern)
    anchored = str(Path(glob.escape(str(folder)), pattern))
    return anchored if matching_files(anchored) else pattern
