"""A finished product is a fact: how to know one, to compare two, and to put one aside."""

import itertools
import json
from functools import cached_property
from pathlib import Path

from obstream.errors import FormatError
from obstream.model.cycles import Product, cycle_name
from obstream.model.times import moment, now_ms
from obstream.sinks.output.folder import OutputFolder, file_facts
from obstream.sinks.output.manifest import NAME, Manifest, empty_name
from obstream.sinks.output.spool import spools_among

REPLACED = "replaced"
# Stands in for the manifest while `screen` exchanges the files, so a killed run can be repeated.
WITHDRAWN = ".manifest.withdrawn"
# The manifest's keys that `export` adds to, and the release, which alone makes no other product.
_NOT_COMPARED = ("files", "failed", "left_out", "lacks", "release")


def is_finished(root: Path, product: Product) -> bool:
    """Return whether the output folder holds this product, complete."""
    home = root / product.folder
    return (home / NAME).exists() or (home / WITHDRAWN).exists()


def origins_of(root: Path, product: Product) -> list[Path]:
    """Return a product's files in `origins/`."""
    return sorted(root.glob(f"origins/{cycle_name(product.cycle_s)}.{product.cutoff}.*"))


def listed_differences(earlier: Path, new: Path) -> list[str]:
    """Name the files of a new manifest that an earlier one lacks, or lists with other bytes.

    What `export` has added to the earlier product is no difference.
    """
    try:
        listed = Manifest.read(earlier).files
    except (FileNotFoundError, FormatError):
        return [NAME]
    differing = [name for name, facts in _lasting(new).items() if listed.get(name) != facts]
    heads = [json.loads(path.read_bytes()) for path in (earlier, new)]
    for head, key in itertools.product(heads, _NOT_COMPARED):
        head.pop(key, None)
    return differing + [NAME] * (heads[0] != heads[1])


def is_same(earlier: Path, new: Path) -> bool:
    """Return whether two manifests agree, and the earlier one's files are still as listed."""
    return not listed_differences(earlier, new) and all(
        (earlier.parent / name).is_file() and file_facts(earlier.parent / name) == facts
        for name, facts in _lasting(new).items()
    )


def _lasting(manifest: Path) -> dict[str, dict[str, int | str]]:
    files = Manifest.read(manifest).files
    spools = spools_among(files).values()
    return {name: facts for name, facts in files.items() if name not in spools}


class Replaced:
    """One run's folder below `replaced/`. It is laid out as the output folder is."""

    def __init__(self, folder: OutputFolder) -> None:
        self._folder = folder

    @cached_property
    def _home(self) -> str:
        stamp, parent = f"{moment(now_ms() / 1000):%Y-%m-%dT%H%M%S}", self._folder.make(REPLACED)
        for number in itertools.count(1):
            name = stamp if number == 1 else f"{stamp}-{number}"
            try:
                (parent / name).mkdir()
            except FileExistsError:
                continue
            break
        return f"{REPLACED}/{name}"

    def take_product(self, product: Product) -> Path:
        """Move a product's whole folder and its origins here, and return the folder's new path."""
        moved = self._take(self._folder.root / product.folder)
        for path in origins_of(self._folder.root, product):
            self._take(path)
        return moved

    def take_empty(self, product: Product) -> Path:
        """Move a cutoff's file of `empty/` here, and return its new path."""
        return self._take(self._folder.root / empty_name(product))

    def _take(self, path: Path) -> Path:
        name = f"{self._home}/{path.relative_to(self._folder.root)}"
        self._folder.place(path, name)
        return self._folder.root / name
