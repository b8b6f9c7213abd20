"""The output formats, one row each, and the plug-ins that add to them."""

import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatch
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from obstream.config import Settings
from obstream.errors import UsageError
from obstream.sinks.cma import CmaSink
from obstream.sinks.feedback import FeedbackSink
from obstream.sinks.output.base import Sink
from obstream.sinks.output.spool import SpoolSink
from obstream.sinks.output.view import ProductView
from obstream.sinks.parquet import ParquetSink

ENTRY_POINTS = "obstream.sinks"
# Writes its files into an empty folder, from a product whose groups are all written.
Export = Callable[[ProductView, Path], None]


class Format(NamedTuple):
    """A built-in format. It is written by its `sink`, or by `write` in the module of its name."""

    files: str  # their names; a word in angle brackets varies
    summary: str
    sink: type[Sink] | None = None  # writes a group's file at the cutoff
    extra: str = ""  # of the package, which brings what it `needs`
    needs: tuple[str, ...] = ()  # modules
    spellings: tuple[str, ...] = ()  # in lower case, and with letters only
    from_ecma: bool = True  # or else from `view.reports`, which hold more and need no ECMA
    brings_ecma: bool = False  # although it is not made from it
    looks_back: bool = False  # it reads earlier products

    @property
    def exported(self) -> bool:
        """Whether it has a `write`, which makes it from a finished product."""
        return not (self.sink and self.from_ecma)

    def wrote(self, file: str) -> bool:
        """Return whether a product's file is of this format."""
        return fnmatch(file, re.sub(r"<\w+>", "*", self.files))


FORMATS = {
    "cma": Format(
        "ECMA.<group>",
        "The extended CMA: every report, also the rejected",
        CmaSink,
        spellings=("cma", "ecma"),
    ),
    "feedback": Format("feedback.<group>.bufr", "The original BUFR with its flags", FeedbackSink),
    "parquet": Format(
        "<group>.parquet",
        "The complete product as a table, with a row for each datum",
        ParquetSink,
        extra="parquet",
        needs=("pyarrow",),
        from_ecma=False,
    ),
    "odb": Format("<group>.odb", "ODB-2"),
    "feedobs": Format(
        "fof_<time>.nc",
        "COSMO's feedobs file",
        extra="feedobs",
        needs=("netCDF4",),
        from_ecma=False,
        brings_ecma=True,
    ),
    "ioda": Format(
        "ioda_<space>.nc",
        "JEDI's observation spaces: active data only",
        extra="ioda",
        needs=("netCDF4",),
        from_ecma=False,
    ),
    "obsoul": Format("OBSOUL", "ALADIN's text format"),
    "little_r": Format(
        "little_r.txt", "LITTLE_R, for WRFDA's obsproc", spellings=("littler",), from_ecma=False
    ),
    "dart": Format("obs_seq.out", "DART's observation sequence", from_ecma=False),
    "listings": Format("YU<name>", "COSMO's listings"),
    "html": Format("report.html", "The cycle report", extra="html", looks_back=True),
    "ccma": Format(
        "CCMA.<group>",
        "The compressed CMA: active data only",
        spellings=("ccma", "compressed", "compressedcma", "cmacompressed"),
    ),
}
SINKS = {name: row.sink for name, row in FORMATS.items() if row.sink}


def usual_name(name: str) -> str:
    """Return the name under which a format stands in the table, however the user spelt it."""
    letters = re.sub(r"[\s._-]", "", name.lower())
    return next((usual for usual, row in FORMATS.items() if letters in row.spellings), name)


def group_sinks(settings: Settings) -> dict[str, type[Sink]]:
    """Return the sinks that a group's reports go to: those asked for, and what others need."""
    asked = {usual_name(name) for name in settings.output.formats}
    exports = export_names(settings)
    if any(is_from_ecma(name) or FORMATS[name].brings_ecma for name in exports):
        asked.add("cma")
    sinks = {name: sink for name, sink in SINKS.items() if name in asked}
    if not all(map(is_from_ecma, exports)):
        sinks["spool"] = SpoolSink
    return sinks


def is_from_ecma(name: str) -> bool:
    """Return whether an exported format is made from the ECMA, as a plug-in's is."""
    row = FORMATS.get(usual_name(name))
    return row is None or row.from_ecma


def stands_alone(name: str) -> bool:
    """Return whether a format is known to read no other product. A plug-in's may."""
    row = FORMATS.get(usual_name(name))
    return row is not None and not row.looks_back


def export_names(settings: Settings) -> list[str]:
    """Name the formats that are made from all groups. A background brings the CCMA unasked."""
    asked = [usual_name(name) for name in settings.output.formats]
    if settings.background.files:
        asked.append("ccma")
    return [name for name in dict.fromkeys(asked) if name not in SINKS]


def exports_among(files: Iterable[str]) -> list[str]:
    """Name the built-in exported formats that these files of a product belong to."""
    exports = {name: row for name, row in FORMATS.items() if row.exported}
    present = list(files)
    return [name for name, row in exports.items() if any(map(row.wrote, present))]


def check_formats(settings: Settings) -> None:
    """Raise `UsageError` if a format of the settings is unknown, or lacks its library."""
    for name in settings.output.formats:
        if is_exported(name):
            find_export(name)


def is_exported(name: str) -> bool:
    """Return whether a format can be made from a finished product, as a plug-in's can."""
    row = FORMATS.get(usual_name(name))
    return row is None or row.exported


def find_export(name: str) -> Export:
    """Return the function that writes a format, or say what is wrong with the name or missing."""
    usual = usual_name(name)
    if usual in FORMATS and FORMATS[usual].exported:
        row = FORMATS[usual]
        if lacking := [module for module in row.needs if not find_spec(module)]:
            raise UsageError(
                f"the format {name} needs {lacking[0]}: pip install 'obstream[{row.extra}]'"
            )
        write: Export = import_module(f"obstream.sinks.{usual}").write
        return write
    from importlib.metadata import entry_points

    plug_ins = entry_points(group=ENTRY_POINTS)
    if name not in plug_ins.names:
        names = ", ".join([*FORMATS, *sorted(plug_ins.names)])
        raise UsageError(f"no such format: {name!r}; there are {names}")
    try:
        write = plug_ins[name].load()
    except Exception as error:
        raise UsageError(f"the plug-in for the format {name} does not load: {error!r}") from error
    return write
