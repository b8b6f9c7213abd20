"""COSMO's observation listings. YUCAUTN is written only if there is something to warn of."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obstream.formats.cma.layout import BODY_COLUMNS
from obstream.formats.listings import reports, verification
from obstream.formats.listings.fields import Lines, printed
from obstream.formats.listings.levels import Listed
from obstream.formats.listings.statistics import Statistics
from obstream.model.times import iso
from obstream.sinks.output.hashed_file import HashedFile
from obstream.sinks.output.view import ProductView

_CAUTION = "CAUTION !!!!!"
# What to do about input that did not reach the product.
_REMEDIES = {
    "quarantined": "`obstream quarantine list` gives the reasons",
    "unhandled": "no handler reads this type; see whether it is needed",
}


@dataclass
class _Listing:
    """A file that takes whole reports until its lines would pass the limit."""

    file: HashedFile
    limit: int
    wanted: int = 0
    written: int = 0

    def add(self, parts: list[Lines]) -> None:
        text, count = printed(parts, self.limit - self.wanted)
        self.file.write(text)
        self.wanted += count
        self.written += count if self.wanted <= self.limit else text.count(b"\n")


def write(view: ProductView, folder: Path) -> None:
    """Write a product's listings, in the forms of COSMO's YU files."""
    cycle_s, schedule = view.product.cycle_s, view.settings.cycle.schedule
    title = f"cycle {iso(1000 * cycle_s)}, cutoff {iso(view.product.cutoff_ms)}\n"
    increments, statistics = _has_departures(view), Statistics()
    heads = {
        "YUOBSDR": f"YUOBSDR: {title}{reports.OBSERVATIONS_HEAD}",
        "YUREJCT": f"YUREJCT: {title}{reports.REJECTIONS_HEAD}",
        "YUQUCTL": f"YUQUCTL: {title}{reports.CONTROL_HEAD}",
        "YUVERIF": verification.head(cycle_s, schedule.start, schedule.end, int(increments)),
    }
    with ExitStack() as stack:
        limit, listings = view.settings.output.listing_lines, {}
        for name, head in heads.items():
            listings[name] = _Listing(stack.enter_context(view.create(folder / name)), limit)
            listings[name].file.write(head.encode())
        for group in view.ecmas:
            for batch in view.batches(group):
                listed = Listed(batch, cycle_s)
                statistics.add(listed)
                listings["YUOBSDR"].add(reports.observations(listed))
                listings["YUREJCT"].add(reports.rejections(listed))
                listings["YUQUCTL"].add(reports.control(listed))
                listings["YUVERIF"].add(verification.reports(listed, increments))
        listings["YUVERIF"].file.write(verification.END.encode())
        cautions = []
        for name, listing in listings.items():
            if left_out := listing.wanted - listing.written:
                cautions.append(
                    f"{_CAUTION} {name} lacks its last {left_out} lines\n"
                    f"   ==> raise output.listing_lines from {limit} to {listing.wanted}\n"
                )
                if name != "YUVERIF":  # programs read it
                    listing.file.write(cautions[-1].encode())
    if warnings := "".join([*cautions, *_lost_input(view)]):
        (folder / "YUCAUTN").write_bytes(f"YUCAUTN: {title}{warnings}".encode())
    tables = "\n".join(statistics.lines(view.contents.counts))
    (folder / "YUSTATS").write_bytes(f"YUSTATS: {title}\n{tables}\n{warnings}".encode())


def _has_departures(view: ProductView) -> bool:
    word = BODY_COLUMNS["first_guess_departure"]
    parts = (part for ecma in view.ecmas.values() for part in ecma.chunks())
    return any(np.isfinite(part.body(word)).any() for part in parts)


def _lost_input(view: ProductView) -> Iterator[str]:
    for (unit, subject, outcome), count in sorted(view.contents.counts.items()):
        if count and outcome in _REMEDIES:
            yield f"{_CAUTION} {count} {unit} of type {subject!a} {outcome}\n"
            yield f"   ==> {_REMEDIES[outcome]}\n"
