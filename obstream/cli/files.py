"""The commands that work from files: demo, replay and simulate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obstream.cli.options import Config, Inputs, OutFolder, Overrides, settings_of, time_ms
from obstream.errors import ObstreamError

if TYPE_CHECKING:
    from obstream.config import Settings
    from obstream.stream.workers import Workers

_DEMO_CYCLE, _DEMO_REPORTS = "2024-01-15T12:00Z", 20_000


def replay(
    paths: Inputs,
    out: OutFolder,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Processes to work in.")] = 1,
    cycle: Annotated[
        str | None, typer.Option(metavar="TIME", help="Make only this cycle's products.")
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Make products from files of bulletins or recorded archives."""
    from obstream.stream.workers import Workers

    with Workers(workers) as started:  # first of all, so that all load their libraries at once
        cycle_s = None if cycle is None else time_ms(cycle, "--cycle") // 1000
        _replay(paths, out, settings_of(config, overrides), started, cycle_s)


def _replay(
    paths: list[Path],
    out: Path,
    settings: "Settings",
    workers: "int | Workers",
    cycle_s: int | None = None,
) -> None:
    from obstream.cli.display import progress_bar, show_summary
    from obstream.stream.replay import replay

    with progress_bar() as progress:
        summary = replay(paths, out, settings, workers, progress, cycle_s)
    show_summary(summary, out)
    summary.raise_if_unread()
    if cycle_s is not None and not summary.products:
        raise ObstreamError("no product was made for that cycle")
    refused = summary.total("reports", "quarantined") + summary.total("bulletins", "quarantined")
    if refused and not (summary.products or summary.still_open or summary.total("reports", "late")):
        raise ObstreamError("no product was made, because the reports were quarantined")


def simulate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The recorded archive to write.")],
    cycle: Annotated[str, typer.Option(metavar="TIME", help="Such as 2024-01-15T12:00Z.")],
    reports: Annotated[int, typer.Option(min=1, help="How many distinct reports.")],
    seed: Annotated[int, typer.Option(min=0)] = 0,
    satellites: Annotated[
        int, typer.Option(min=0, max=100, help="The per cent that are winds and radiances.")
    ] = 10,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Write a synthetic feed for one cycle, with repeats, corrections and damage."""
    count = _simulate(out, cycle, reports, seed, settings_of(config, overrides), satellites)
    print(f"{count} bulletins written to {out}")


def _simulate(
    out: Path, cycle: str, reports: int, seed: int, settings: "Settings", satellites: int = 0
) -> int:
    from obstream.simulate import bulletins
    from obstream.sinks.output.recording import write_archive

    schedule = settings.cycle.schedule
    feed = bulletins(
        cycle_s=time_ms(cycle, "--cycle") // 1000,
        window_s=(schedule.start, schedule.end),
        cutoff_s=schedule.last_cutoff,
        reports=reports,
        seed=seed,
        satellite_share=satellites / 100,
    )
    return write_archive(out, feed)


def demo(
    out: OutFolder = Path("demo-out"), config: Config = None, overrides: Overrides = None
) -> None:
    """Simulate a feed, run it with no broker, and show what became of it."""
    settings = settings_of(config, overrides)
    feed = out / "feed.archive"
    count = _simulate(feed, _DEMO_CYCLE, _DEMO_REPORTS, 0, settings)
    print(f"Simulated {count} bulletins for the cycle of {_DEMO_CYCLE}: {feed}")
    _replay([feed], out, settings, workers=1)
