"""A product whose groups are all written, as the formats that are made from them see it."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from obstream.config import Settings
from obstream.errors import FormatError, UsageError
from obstream.formats.cma.layout import Ddr1
from obstream.formats.cma.reader import CmaDescription, CmaFile
from obstream.model.batch import Batch, Reports
from obstream.model.codes import GROUPS
from obstream.model.cycles import Product
from obstream.model.times import parse_ms
from obstream.sinks.output import manifest
from obstream.sinks.output.folder import file_facts
from obstream.sinks.output.hashed_file import HashedFile
from obstream.sinks.output.manifest import Manifest
from obstream.sinks.output.spool import read_spool, spools_among

_ECMA_LACKS = (
    "made from the ECMA, which lacks the data of periods other than its own, sensor heights, "
    "launch and receipt times, headings, flight numbers, some satellite angles and refractivity"
)
_PARQUET = ".parquet"


def parquet_name(group: str) -> str:
    """Name a group's Parquet file."""
    return group + _PARQUET


def no_ecma(folder: Path, purpose: str) -> UsageError:
    """Return the error for a product that was written without the ECMA that a command needs."""
    return UsageError(
        f'{folder}: the product has no ECMA file to {purpose}; make it with "cma" in output.formats'
    )


@dataclass
class ProductView:
    """A product's reports and ECMA files, with its manifest as `contents`."""

    folder: Path
    product: Product
    contents: Manifest
    settings: Settings
    # A format counts here, by cause, the active data that it cannot hold. The manifest shows them.
    left_out: Counter[str] = field(default_factory=Counter)
    created: dict[Path, HashedFile] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def open(folder: Path, settings: Settings) -> "ProductView":
        """Open a finished product by its manifest."""
        path = folder / manifest.NAME
        if not path.is_file():
            raise UsageError(f"{folder}: not a product folder: it holds no {manifest.NAME}")
        contents, head = Manifest.read(path), json.loads(path.read_bytes())
        try:
            cutoff_ms, cycle_ms = parse_ms(head["cutoff_time"]), parse_ms(head["cycle"])
            product = Product(cutoff_ms, cycle_ms // 1000, str(head["cutoff"]))
        except (KeyError, ValueError, AttributeError) as error:
            raise FormatError(f"{path}: no cycle and cutoff in it: {error!r}") from None
        return ProductView(folder, product, contents, settings)

    def create(self, path: Path) -> HashedFile:
        """Open a format's new file, which is hashed as it is written and need not be read again."""
        self.created[path] = HashedFile(path)
        return self.created[path]

    def facts(self, path: Path) -> dict[str, int | str]:
        """Return the size and the hash of a file that a format has written."""
        return self.created.pop(path).facts() if path in self.created else file_facts(path)

    @cached_property
    def ecmas(self) -> dict[str, CmaFile]:
        """The ECMA files by group, the conventional one first."""
        return {path.suffix[1:]: CmaFile(path) for path in self._ecma_paths()}

    @property
    def description(self) -> CmaDescription | None:
        """The DDRs of the first ECMA file, if there is one."""
        return next(map(CmaDescription, self._ecma_paths()), None)

    def _ecma_paths(self) -> list[Path]:
        names = (Path(name) for name in self.contents.files if name.startswith("ECMA."))
        ordered = sorted(names, key=lambda name: (name.suffix != ".conv", name))
        return [self.folder / name.name for name in ordered]

    @cached_property
    def parquets(self) -> dict[str, Path]:
        """The Parquet files by group, if they hold more than the ECMA, and can all be read here."""
        names = (Path(name).name for name in self.contents.files if name.endswith(_PARQUET))
        paths = {name.removesuffix(_PARQUET): self.folder / name for name in names}
        if not paths or "parquet" in self.contents.lacks:
            return {}
        groups = [Path(name).suffix[1:] for name in self.contents.files if name.startswith("ECMA.")]
        if not groups:
            if not find_spec("pyarrow"):
                raise UsageError(f"{self.folder} needs pyarrow: pip install 'obstream[parquet]'")
            return paths
        # A plug-in's files may have the same ending.
        paths = {group: path for group, path in paths.items() if group in groups}
        whole = len(paths) == len(groups) and all(path.is_file() for path in paths.values())
        return paths if whole and find_spec("pyarrow") else {}

    @property
    def groups(self) -> list[str]:
        """The groups that have reports, the conventional one first."""
        groups = spools_among(self.contents.files) or self.parquets or self.ecmas
        return sorted(groups, key=lambda group: (group != "conv", group))

    @property
    def lacks(self) -> str:
        """Say what `reports` cannot give for this product, if anything."""
        return "" if spools_among(self.contents.files) or self.parquets else _ECMA_LACKS

    @property
    def experiment(self) -> str:
        """The experiment's name, as the ECMA gives it, or else the settings."""
        if description := self.description:
            return description.text(Ddr1.EXPERIMENT, 16)
        return self.settings.output.experiment

    def reports(self, group: str) -> Iterator[Batch]:
        """Yield a group's reports in order, with all that the product holds of them."""
        if spool := spools_among(self.contents.files).get(group):
            batches = read_spool(self.folder / spool)
        elif group in self.parquets:
            from obstream.formats.parquet.reader import read_parquet  # pyarrow is an extra

            batches = read_parquet(self.parquets[group])
        else:
            batches = self.batches(group)
        return (batch.rounded() for batch in batches)

    def batches(self, group: str) -> Iterator[Batch]:
        """Yield a group's reports in order, as the ECMA has them, with their whole identities."""
        for part in self.ecmas[group].chunks():
            batch = part.batch()
            restore_identities(batch.reports, self.contents.long_identities)
            if group not in GROUPS:
                batch.reports.sensor[:] = group.encode()
            yield batch


def restore_identities(reports: Reports, long: dict[str, str]) -> int:
    """Put whole identities in place of made-up ones. Returns how many `long` lacks."""
    short = np.strings.startswith(reports.station, b"~")
    distinct, inverse = np.unique(reports.station[short], return_inverse=True)
    names = [name.decode() for name in distinct.tolist()]
    whole = [long.get(name, name).encode("latin-1") for name in names]
    reports.identity[short] = np.array(whole, "S32")[inverse]
    return sum(name not in long for name in names)
