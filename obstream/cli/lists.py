"""The commands for the operator's lists."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from obstream.cli.inspect_options import group
from obstream.cli.options import Config, Overrides, settings_of
from obstream.errors import UsageError

_Files = Annotated[
    list[str] | None, typer.Argument(metavar="[FILE...]", help="By default, those of the settings.")
]


def add_commands(app: typer.Typer) -> None:
    """Add `blacklist check`, `stations check` and `stations learn` to the command line."""
    for name, what, command in (
        ("blacklist", "Blacklists, whitelists and monitor decisions.", check_blacklists),
        ("stations", "Station lists.", check_stations),
    ):
        commands = group(what)
        commands.command("check")(command)
        if name == "stations":
            commands.command("learn")(learn_stations)
        app.add_typer(commands, name=name)


def check_blacklists(
    files: _Files = None, config: Config = None, overrides: Overrides = None
) -> None:
    """Show how each line of a blacklist is understood."""
    from obstream.formats.blacklists import read_blacklist
    from obstream.handlers.lists.matching import Rulebook

    read = []

    def show(path: Path) -> None:
        form, rules, title_line = read_blacklist(path)
        print(f"{path}: {form}, {len(rules)} rule{'s' * (len(rules) != 1)}")
        if title_line:
            print(f"  line {title_line}: passed over as a title")
        for rule in rules:
            print(f"  line {rule.line}: {rule}" + f" (note: {rule.note})" * bool(rule.note))
        read.append(rules)

    settings = settings_of(config, overrides)
    _each(files or settings.blacklist.files, "blacklist.files", show)
    print(f"digest {Rulebook(read).digest}")


def check_stations(
    files: _Files = None, config: Config = None, overrides: Overrides = None
) -> None:
    """Show what was found in a station list."""
    from obstream.formats.stations import Station, read_stations
    from obstream.formats.stations.blocks import lies_in_block
    from obstream.handlers.lists.catalogue import Catalogue

    read: list[list[Station]] = []

    def show(path: Path) -> None:
        stations = read_stations(path, settings.stations.height_unit)
        print(f"{path}: {len(stations)} station{'s' * (len(stations) != 1)}")
        counts = {
            "a WMO number": sum(bool(s.surface or s.upper_air) for s in stations),
            "an upper-air entry": sum(bool(s.upper_air) for s in stations),
            "a national WIGOS identifier": sum(bool(s.wigos) for s in stations),
            "an ICAO code": sum(bool(s.icao) for s in stations),
            "a fixed position": sum(math.isfinite(s.latitude) for s in stations),
            "an elevation": sum(math.isfinite(s.elevation) for s in stations),
        }
        for what, count in counts.items():
            print(f"  {count} with {what}")
        numbered = [(n, s) for s in stations for n in s.surface + s.upper_air]
        astray = [n for n, s in numbered if math.isfinite(s[4]) and not lies_in_block(n, *s[4:6])]
        if astray:
            print(f"  {len(astray)} outside the area of their WMO block, such as {astray[0]}")
        read.append(stations)

    settings = settings_of(config, overrides)
    _each(files or settings.stations.files, "stations.files", show)
    print(f"digest {Catalogue(read).digest}")


def learn_stations(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Files or folders with BUFR reports.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The list to write, as CSV.")],
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Make a station list from the positions and heights in BUFR reports."""
    from obstream.tools.learn_stations import learn, write_list

    stations = learn(paths, settings_of(config, overrides), out)
    write_list(stations, out)
    located = sum(math.isfinite(station.latitude) for station in stations)
    print(f"{out}: {located} station{'s' * (located != 1)} with a position")
    if doubtful := [station for station in stations if station.remarks]:
        print(f"  {len(doubtful)} with a doubt, which the column remarks names")
        for station in doubtful[:10]:
            print(f"  {station.name}: {station.remarks}")


def _each(patterns: Sequence[str], key: str, show: Callable[[Path], None]) -> None:
    """Go through all the files, so that one run names every broken one."""
    from obstream.config.lists import matching_files

    faults = [] if patterns else [f"nothing to check; name a file or set {key}"]
    for pattern in patterns:
        if not (paths := matching_files(pattern)):
            faults.append(f"no file matches {pattern}")
        for path in paths:
            try:
                show(path)
            except UsageError as error:
                faults.append(str(error))
    if faults:
        raise UsageError("\n".join(faults))
