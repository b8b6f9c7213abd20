"""The commands that work on the log."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from obstream.cli.options import Config, Inputs, OutFolder, Overrides, settings_of
from obstream.errors import ObstreamError, UsageError


def run(
    role: Annotated[
        Literal["all", "feed", "decode", "window"], typer.Option(help="The stages to run.")
    ] = "all",
    out: OutFolder = Path("products"),
    drain: Annotated[
        bool, typer.Option("--drain", help="Read the log to its end, close every cycle and exit.")
    ] = False,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Run the service, on Kafka or on the embedded journal."""
    import asyncio

    from obstream.stream.service import Role, serve

    asyncio.run(serve(settings_of(config, overrides), Role(role), out, drain))


def publish(
    paths: Inputs,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Keep an archive's pace, X times as fast.")
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Put files on the log: an archive with its own receipt times, any other stamped now."""
    import asyncio

    from obstream.stream.publish import publish

    if speed is not None and not speed > 0:
        raise UsageError("--speed must be more than zero")
    if not (count := asyncio.run(publish(paths, settings_of(config, overrides), speed))):
        raise ObstreamError("no bulletin could be read")
    print(f"{count} bulletins published")
