"""Why a replay's input went no further, and what to do about it."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from obstream.config import Settings
from obstream.formats.files import NOT_A_BULLETIN
from obstream.formats.text.kinds import OTHER_TEXT
from obstream.handlers.arrival.decoded import UNKNOWN_STATION
from obstream.model.codes import PLATFORM_NAMES
from obstream.model.cycles import cycle_name
from obstream.model.outcomes import Counts, Quarantined
from obstream.sinks.output.quarantine import cause_of

_FORMS = "Give BUFR or text reports; docs/output/formats.md lists the forms that are read."
_MONTH = "Give a time in their month, as in --set input.reference_time=2024-01-15T12:00Z."
_STATIONS = (
    "Name a list that has them, as in --set 'stations.files=[\"stations.csv\"]'. "
    "`obstream quarantine list --stations` shows which are missing."
)
_LOOK = "`obstream quarantine list` shows each one."
# Words in a reason for quarantine, with the remedy. The first that fits is taken.
_REMEDIES = {
    "no month and year": _MONTH,
    "no valid date": f"If they are text, the month may be wrong. {_MONTH}",
    "input.max_future": "Check the receipt times, or raise input.max_future.",
    UNKNOWN_STATION: _STATIONS,
    NOT_A_BULLETIN: _FORMS,
    "names its code form": "Begin them with their marker, such as METAR, or with their heading.",
    "expands beyond the limit": "If you trust the file, unpack it first.",
    "nested deeper": "Unpack the outer containers first.",
    "cut short": "Fetch the file again, if its transfer broke off.",
    "limit of": "docs/running/limits.md gives the limits.",
    "table": "If they use a centre's own BUFR tables, see docs/input/tables.md.",
}
# The types under which bulletins of no form that obstream knows are filtered, and what they are.
_UNKNOWN_FORMS = {OTHER_TEXT: "text in no known code form", "other code form": "GRIB fields"}
_TABLES = "BUFR table"  # such messages hold no observation, and NCEP's have served their file
# These name their stations by number alone.
_NEEDING_A_LIST = ("synop", "temp", "pilot")
# The form in which the decode stage joins the reasons of a bulletin's reports.
_REPORT, _MORE = re.compile(r"(?:^|; )report \d+ \(.*?\): "), re.compile(r"; and (\d+) more$")
_MEMBER = re.compile(r"^member (['\"]).*?\1: ")
_UNNAMED = "faults beyond the first few of their bulletin"
_REASON_CHARS = 200


class Cause(NamedTuple):
    """One cause for which input went no further."""

    number: int
    unit: str  # bulletins, reports or cycles
    reason: str
    remedy: str

    def __str__(self) -> str:
        unit = self.unit.removesuffix("s") if self.number == 1 else self.unit
        return f"{self.number:,} {unit}: {self.reason}"


class CauseTally:
    """Gathers the causes during a replay."""

    def __init__(self) -> None:
        self._numbers: Counter[tuple[str, str]] = Counter()  # by unit and kind of reason
        self._examples: dict[tuple[str, str], str] = {}
        self.other_cycles_s: set[int] = set()  # with reports, but not asked for

    def add(self, items: Iterable[Quarantined]) -> None:
        """Count what was quarantined, by the kind of its reason."""
        for item in items:
            for unit, reason, number in _reasons(item):
                kind = (unit, cause_of(_MEMBER.sub("", reason)))
                self._numbers[kind] += number
                self._examples.setdefault(kind, reason)

    def causes(self, counts: Counts, settings: Settings) -> list[Cause]:
        """Return all the causes, with those that the counts show, the most frequent first."""
        causes = list(_counted(counts, settings))
        unlisted = not settings.stations.files and any(
            counts["reports", name, "quarantined"] for name in _NEEDING_A_LIST
        )
        for kind, number in self._numbers.items():
            reason = self._examples[kind]
            remedy = next((text for words, text in _REMEDIES.items() if words in reason), _LOOK)
            if remedy == _MONTH and unlisted:  # or the next run would fail for that
                remedy += " SYNOP, TEMP and PILOT also need a list in stations.files."
            causes.append(Cause(number, kind[0], reason[:_REASON_CHARS], remedy))
        if cycles := sorted(self.other_cycles_s):
            span = " to ".join(dict.fromkeys(map(cycle_name, (cycles[0], cycles[-1]))))
            remedy = "Choose one of these. If the month of text is wrong, set input.reference_time."
            causes.append(Cause(len(cycles), "cycles", f"not asked for ({span})", remedy))
        return sorted(causes, key=lambda cause: (-cause.number, cause.reason))


def of_unknown_form(counts: Counts) -> int:
    """Count the bulletins that could not be read, or are in no form that holds observations."""
    filtered = sum(counts["bulletins", name, "filtered"] for name in _UNKNOWN_FORMS)
    return filtered + counts["bulletins", "unreadable", "quarantined"]


def _reasons(item: Quarantined) -> Iterator[tuple[str, str, int]]:
    """Yield the unit, the reason and the number of what was refused in a bulletin."""
    more = _MORE.search(item.reason)
    before, *named = _REPORT.split(_MORE.sub("", item.reason))
    if before or not named:
        yield ("reports" if item.subsets else "bulletins"), item.reason, len(item.subsets) or 1
        return
    if item.stations:
        yield "reports", UNKNOWN_STATION, len(item.stations)
    others = [reason for reason in named if reason != UNKNOWN_STATION]
    yield from (("reports", reason, 1) for reason in others)
    unnamed = len(named) + (int(more[1]) if more else 0) - len(item.stations) - len(others)
    if unnamed > 0:
        # If all that are named share one cause, it is taken for that of the rest.
        shared = others == named and len(set(map(cause_of, named))) == 1
        yield "reports", named[0] if shared else _UNNAMED, unnamed


def _counted(counts: Counts, settings: Settings) -> Iterator[Cause]:
    """Yield the causes of what was filtered, unhandled or late."""
    types: dict[tuple[str, str, str], Counter[str]] = {}
    for (unit, name, outcome), number in sorted(counts.items()):
        told_by_reports = unit == "bulletins" and counts["reports", name, outcome]
        if number and not told_by_reports and (texts := _explained(name, outcome, settings)):
            types.setdefault((unit, *texts), Counter())[name] = number
    for (unit, reason, remedy), numbers in types.items():
        names = ", ".join(name for name, _ in numbers.most_common(5) if name not in _UNKNOWN_FORMS)
        yield Cause(numbers.total(), unit, f"{reason} ({names})" if names else reason, remedy)


def _explained(name: str, outcome: str, settings: Settings) -> tuple[str, str] | None:
    """Return the reason and the remedy for an outcome of a type, if it needs any."""
    if outcome == "late":
        return (
            "received after the last cutoff",
            "To take them in, add a later one to cycle.cutoffs.",
        )
    if outcome == "unhandled":
        return "in a text code that is not read", "Get the same observations in BUFR."
    if outcome != "filtered" or name == _TABLES:
        return None
    if name in _UNKNOWN_FORMS:
        return _UNKNOWN_FORMS[name], _FORMS
    if name not in PLATFORM_NAMES:
        return "of a kind that no product holds", "Nothing needs doing, unless you expected others."
    if settings.selection.drop or settings.thinning.drop:
        return (
            "dropped by selection or thinning, or in no cycle's window",
            "To keep them, turn off selection.drop and thinning.drop, or widen cycle.window.",
        )
    return (
        "in no cycle's window, or left out by their type's settings",
        "To keep them, widen cycle.window, or look at those settings.",
    )
