"""`obstream select` and `obstream monitor`."""

import re
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obstream.cli.inspect_options import AsJson, Form, Stations
from obstream.cli.options import Config, Overrides, settings_of, time_ms
from obstream.cli.products import ProductFolder
from obstream.errors import UsageError

if TYPE_CHECKING:
    from obstream.tools.station_monitor import Series

_COLUMNS = (
    *("station", "platform", "instrument", "variable", "layer", "count", "reports", "cycles"),
    *("bias", "spread", "expected", "unit", "gross_share", "verdict"),
)


def add_commands(app: typer.Typer) -> None:
    """Add `select` and `monitor` to the command line."""
    app.command()(select)
    app.command()(monitor)


def select(
    product: ProductFolder,
    at: Annotated[
        str, typer.Option(metavar="LAT,LON,HPA", help="Degrees north and east, and the pressure.")
    ],
    analysis: Annotated[
        str, typer.Option(metavar="global|regional", help="Whose rules: 20 data, or 36.")
    ] = "global",
    form: Form = "table",
    as_json: AsJson = False,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Show the data that NMC's rules select for an analysis point."""
    from obstream.cli import rows
    from obstream.tools import analysis_point

    settings_of(config, overrides)
    try:
        latitude, longitude, hpa = map(float, re.split(r"\s*[,;/]\s*|\s+", at.strip()))
    except ValueError:
        raise UsageError(f"--at {at!r}: expected LAT,LON,HPA, such as -33.9,151.2,500") from None
    selection = analysis_point.select(product, latitude, longitude, hpa, analysis)
    head = asdict(selection)
    data = list(head.pop("data"))
    with rows.output():
        if as_json or form == "json":
            rows.write_json(data, head, "data")
        elif form == "csv":
            rows.write_csv([field.name for field in fields(analysis_point.SelectedDatum)], data)
        else:
            rows.say(
                f"{len(data)} data for the {selection.level_hpa} hPa level; "
                f"{selection.profile_reports} profile reports "
                f"within {selection.radius_degrees:g} degrees"
            )
            rows.write([data], form)


def monitor(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Holds the products of many cycles.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "--blacklist", metavar="FILE", help="Write the proposed blacklist."),
    ] = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="First cycle.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Last cycle.")] = None,
    suspect: Annotated[bool, typer.Option("--suspect", help="Print only what fails.")] = False,
    stations: Stations = None,
    form: Form = "table",
    as_json: AsJson = False,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Gather departures by station over many cycles, and propose a blacklist.

    The limits are the settings station_monitor.*, such as --set station_monitor.min_reports=30.
    """
    from obstream.cli import rows
    from obstream.tools import proposal, station_monitor

    settings, path = settings_of(config, overrides), out and proposal.target(out)
    given = {"since_s": (since, "--from"), "until_s": (until, "--until")}
    period = {key: time_ms(text, option) / 1000 for key, (text, option) in given.items() if text}
    findings = station_monitor.monitor(folder, settings, **period)
    failing = {series.sender for series in findings.series if series.faults}
    judged = {series.sender for series in findings.series if not series.unjudged}
    summary = f"{len(findings.cycles)} cycles: {len(failing)} of {len(judged)} stations judged fail"
    if not judged:
        summary += "; none has station_monitor.min_reports and station_monitor.min_cycles"
    if path:
        summary += f"; {proposal.write(path, findings)} rules are in {path}"
    elif failing:
        summary += "; --out FILE writes them as a blacklist"
    asked = {name.upper() for name in stations or ()}
    shown = [
        _row(series)
        for series in findings.series
        if (series.faults or not suspect) and (not asked or series.sender.station.upper() in asked)
    ]
    with rows.output():
        if as_json or form != "table":
            rows.write([shown], "json" if as_json else form, _COLUMNS)
        elif shown:
            print(rows.as_table(shown, digits=3))
    for note in (*findings.notes, *proposal.network_faults(findings), summary):
        rows.warn(note)
    rows.fail_on(findings.problems)


def _row(series: "Series") -> dict[str, Any]:
    from obstream.model.codes import Platform, Variable
    from obstream.tools import words

    sender = series.sender
    values = (
        *(sender.station, words.name(Platform, sender.platform), sender.instrument or None),
        *(words.name(Variable, series.variable), series.layer),
        *(series.data, series.reports, series.cycles, series.bias, series.spread, series.expected),
        *(series.unit, series.gross_share),
        series.unjudged or " ".join(series.faults) or "ok",
    )
    return dict(zip(_COLUMNS, values, strict=True))
