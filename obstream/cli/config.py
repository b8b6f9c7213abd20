"""The commands that show and import settings."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from obstream.cli.inspect_options import group
from obstream.cli.options import Config, Overrides
from obstream.errors import ObstreamError, UsageError

app = group("Show the settings, or import them from namelists.")


@app.command()
def show(
    changed: Annotated[
        bool, typer.Option("--changed", help="Only what the file and --set give.")
    ] = False,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Print the settings in force, as TOML."""
    from obstream.config.loader import load_written
    from obstream.config.show import HIDDEN, as_toml, in_force, without_secrets

    settings, given = load_written(config, overrides or ())
    tree = given if changed else in_force(settings, given)
    public = without_secrets(tree)
    print(f"# Settings digest: {settings.digest()}")
    if as_toml(public) != as_toml(tree):
        print(f"# What may be a secret reads {HIDDEN}. Put it back before using this file.")
    print(f"\n{as_toml(public)}", end="")


@app.command("import")
def import_namelists(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Fortran namelists.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file, in place of standard output.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail on an unsupported or unknown parameter.")
    ] = False,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Turn the namelists of OBSPROC, OULAN and LAMFLAG into settings.

    They are laid over those of --config and --set.
    """
    from obstream.config.loader import load_written
    from obstream.tools.namelists import convert

    imported = convert(files, load_written(config, overrides or ())[1])
    for line in imported.lost:
        print(line, file=sys.stderr)
    print(imported.totals(), file=sys.stderr)
    if strict and imported.lost:
        raise ObstreamError("not every parameter can be carried over, so nothing was written")
    if out is None:
        print(imported.toml(), end="")
        return
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(imported.toml())
    except FileExistsError:
        raise UsageError(f"{out}: exists already; remove it or choose another name") from None
