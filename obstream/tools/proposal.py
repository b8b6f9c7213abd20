"""Writes what the monitor found as a blacklist in obstream's own form."""

import json
import re
from collections import Counter
from pathlib import Path

from obstream.errors import UsageError
from obstream.model.codes import Platform, Variable
from obstream.model.times import iso
from obstream.sinks.output.folder import OutputFolder
from obstream.tools import words
from obstream.tools.station_monitor import Findings, Sender, Series

FIRST_LINE = "# Proposed by obstream monitor"
# A rule cannot spell these, and has `?` for any character in their place.
_UNSPELLABLE = re.compile(r"[^ -~]|[,;*]|^ | $")
_NETWORK_STATIONS = 10


def target(out: Path) -> Path:
    """Return the file to write. A list that someone keeps by hand is never replaced."""
    path = out / "proposed-blacklist.toml" if out.is_dir() else out
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(FIRST_LINE)) not in (b"", FIRST_LINE.encode()):
                raise UsageError(f"{path} is not an earlier proposal; give another file to --out")
    return path


def write(path: Path, findings: Findings) -> int:
    """Write the failing series as a blacklist, and return the number of rules.

    The file appears whole, as a running service may read it.
    """
    first, last = (iso(findings.cycles[at] * 1000) for at in (0, -1))
    senders, rules = {series.sender for series in findings.series}, []
    for series in (series for series in findings.series if series.faults):
        if pattern := _pattern(series.sender, senders):
            rules.append(_rule(series, pattern))
        else:
            findings.notes.append(
                f"no rule can name {series.sender.station!r} alone; it is left out"
            )
    head = f"{FIRST_LINE} from {len(findings.cycles)} cycles, {first} to {last}.\n"
    OutputFolder(path.parent).write({path.name: "\n".join([head, *rules]).encode()})
    return len(rules)


def network_faults(findings: Findings) -> list[str]:
    """Warn of each kind of series in which most stations fail.

    The first guess is then the likelier culprit.
    """
    judged, failed = Counter[tuple[int, int, str]](), Counter[tuple[int, int, str]]()
    for series in findings.series:
        kind = series.sender.platform, series.variable, series.layer
        judged[kind] += not series.unjudged
        failed[kind] += bool(series.faults)
    return [
        f"{failed[kind]} of {count} {words.name(Platform, kind[0])} stations fail for "
        f"{words.name(Variable, kind[1])} ({kind[2]}): suspect the first guess or the limits"
        for kind, count in judged.items()
        if count >= _NETWORK_STATIONS and 2 * failed[kind] > count
    ]


def _pattern(sender: Sender, senders: set[Sender]) -> str:
    """Return nothing if the wildcards would catch another station too."""
    pattern = _UNSPELLABLE.sub("?", sender.station)
    if "?" in pattern:
        like = re.compile(re.escape(pattern).replace(r"\?", "."), re.IGNORECASE | re.DOTALL)
        rivals = (s for s in senders if s.platform == sender.platform and s != sender)
        if not pattern.strip("? ") or any(like.fullmatch(rival.station) for rival in rivals):
            return ""
    return pattern


def _rule(series: Series, pattern: str) -> str:
    sender, unit = series.sender, series.unit or ""
    # Scatterometers are a whole observation type, and are named as one.
    kind = "types" if sender.platform == Platform.SCATTEROMETER else "platforms"
    keys = {
        "stations": [pattern],
        kind: sender.platform and [words.name(Platform, sender.platform)],
        "instruments": sender.instrument and [sender.instrument],
        "variables": [words.name(Variable, series.variable)],
        "layer": series.hpa,
        "channels": series.channel is not None and [series.channel],
        "category": "monthly",
        "comment": f"{', '.join(series.faults)} ({series.layer}): bias {series.bias:+.3g}, spread "
        f"{series.spread or 0:.3g}, expected {series.expected:.3g} {unit}".rstrip()
        + f"; {series.gross_share:.0%} gross of {series.data} data in {series.cycles} cycles",
    }
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value)
    return "[[blacklist]]\n" + "".join(lines)
