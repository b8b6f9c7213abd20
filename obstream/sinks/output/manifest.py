"""`manifest.json`, whose appearance says that a product is complete."""

import json
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from obstream.config import Settings
from obstream.config.kept import kept_settings
from obstream.errors import FormatError
from obstream.model.activity import Activity, flatten_activity, nest_activity
from obstream.model.cycles import Product, cycle_name
from obstream.model.incidents import Incident, gathered
from obstream.model.outcomes import Counts, flatten, nest
from obstream.model.times import iso
from obstream.sinks.output.folder import OutputFolder, as_json, file_facts

VERSION = 1
NAME = "manifest.json"


@dataclass
class Manifest:
    """What a product holds, or the part of it that some groups make."""

    counts: Counts = field(default_factory=Counter)
    files: dict[str, dict[str, int | str]] = field(default_factory=dict)
    long_identities: dict[str, str] = field(default_factory=dict)
    applied: dict[str, Any] = field(default_factory=dict)  # of the operator's files, by setting
    failed: dict[str, str] = field(default_factory=dict)  # sinks, with the cause
    activity: Activity = field(default_factory=Counter)  # the first release wrote none
    left_out: dict[str, dict[str, int]] = field(default_factory=dict)  # data, by format and cause
    lacks: dict[str, str] = field(default_factory=dict)  # by format, if its source was not whole
    incomplete: str = ""  # why it was made from only a part of its input
    incidents: list[Incident] = field(default_factory=list)
    restricted: int = 0  # the reports in it that are marked against redistribution
    # The reports that were decoded under other settings than the product's, by their digest.
    decoded_under: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Manifest") -> None:
        """Take in what other groups or formats have made."""
        self.counts += other.counts
        self.activity += other.activity
        self.restricted += other.restricted
        self.files |= other.files
        self.long_identities |= other.long_identities
        self.applied |= other.applied
        self.failed |= other.failed
        self.left_out |= other.left_out
        self.lacks |= other.lacks
        self.decoded_under += other.decoded_under
        self.incidents = gathered([*self.incidents, *other.incidents])

    def add_hashes(self, home: Path) -> None:
        """Hash the files in the product's folder that were written without a hash: the spools."""
        for name, facts in self.files.items():
            if "sha256" not in facts and (home / name).is_file():
                self.files[name] = file_facts(home / name)

    def document(self) -> dict[str, Any]:
        """Return the manifest's body, ready for JSON."""
        others = dict(sorted(self.decoded_under.items()))
        return {
            "version": VERSION,
            **({"incomplete": self.incomplete} if self.incomplete else {}),
            **({"decoded_under": others} if others else {}),
            "counts": nest(self.counts),
            **({"data": nest_activity(self.activity)} if self.activity else {}),
            **({"restricted": self.restricted} if self.restricted else {}),
            "applied": dict(sorted(self.applied.items())),
            "files": dict(sorted(self.files.items())),
            "failed": dict(sorted(self.failed.items())),
            "long_identities": dict(sorted(self.long_identities.items())),
            "left_out": dict(sorted(self.left_out.items())),
            "lacks": dict(sorted(self.lacks.items())),
            **({"incidents": [i._asdict() for i in self.incidents]} if self.incidents else {}),
        }

    @staticmethod
    def read(path: Path) -> "Manifest":
        """Read a manifest, or raise `FormatError`."""
        try:
            document = json.loads(path.read_bytes())
            if (version := document["version"]) > VERSION:
                raise FormatError(f"{path}: version {version}; this obstream reads up to {VERSION}")
            names = ("files", "long_identities", "applied", "failed")
            return Manifest(
                flatten(document["counts"]),
                incidents=[Incident(**item) for item in document.get("incidents", [])],
                incomplete=str(document.get("incomplete", "")),
                restricted=int(document.get("restricted", 0)),
                decoded_under=Counter(dict(document.get("decoded_under", {}))),
                activity=flatten_activity(document.get("data", {})),
                **{name: dict(document[name]) for name in names},
                **{name: dict(document.get(name, {})) for name in ("left_out", "lacks")},
            )
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise FormatError(f"{path}: not a manifest: {error!r}") from None


def empty_name(product: Product) -> str:
    """Name the file that stands for a product with no report."""
    return f"empty/{cycle_name(product.cycle_s)}.{product.cutoff}.json"


@cache
def release_name() -> str:
    """Return the name and version of this release."""
    from importlib.metadata import version  # slow to import

    return f"obstream {version('obstream')}"


def write_manifest(
    folder: OutputFolder, product: Product, manifest: Manifest, settings: Settings
) -> None:
    """Write a product's manifest. A cutoff with no report gets a file in `empty/` instead."""
    head = {
        "version": VERSION,
        "cycle": iso(product.cycle_s * 1000),
        "cutoff": product.cutoff,
        "cutoff_time": iso(product.cutoff_ms),
        "release": release_name(),
        "settings_digest": settings.digest(),
    }
    kept = {"settings": kept_settings(settings)} if manifest.files else {}
    empty = empty_name(product)
    name = f"{product.folder}/{NAME}" if manifest.files else empty
    folder.write({name: as_json(head | manifest.document() | kept)})
    if manifest.files:
        (folder.root / empty).unlink(missing_ok=True)
