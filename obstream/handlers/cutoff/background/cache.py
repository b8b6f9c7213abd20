"""Finds each cycle's GRIB files, and reads them again only when they change."""

import logging
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from obstream.config import Settings
from obstream.config.background import for_cycle
from obstream.config.lists import matching_files
from obstream.errors import ObstreamError
from obstream.formats.files import Stamp
from obstream.formats.grib import NOT_GRIB, GribReader, Listing, by_cause
from obstream.handlers.cutoff.background.fields import CONSTANT, DAILY, Background, Notes
from obstream.handlers.cutoff.background.loading import (
    Choice,
    DamagedError,
    Loader,
    choose,
    digest_of,
    needed,
    not_chosen,
)
from obstream.model.times import iso

logger = logging.getLogger(__name__)

# Before the cutoff, files are looked at so often, and used once they have rested so long.
_LOOK_EVERY_S, _REST_S = 5.0, 2.0
_CYCLES_HELD = 4
_FILES_REMEMBERED = 4096
_MOST_CACHES = 4


class _File(NamedTuple):
    path: Path
    stamp: Stamp


class _Held(NamedTuple):
    files: list[_File]
    background: Background
    whole: bool  # nothing more is to be expected


class FieldCache:
    """The background of the open cycles."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._listings: dict[_File, Listing] = {}
        self._held: dict[int, _Held] = {}
        self._looked: dict[int, float] = {}
        self._lock = threading.Lock()

    def latest(self, cycle_s: int) -> Background:
        """Return what the files hold now. It never raises: a fault leaves it without fields."""
        with self._lock:
            held = self._refreshed(cycle_s, self._files(cycle_s)[0])
            if not held.background.stacks:
                cause = held.background.account["reason"]
                logger.warning("no first guess for %s: %s", iso(cycle_s * 1000), cause)
            return held.background

    def early(self, cycle_s: int) -> Background | None:
        """Return the fields if they are there, at little cost if they are not."""
        with self._lock:
            room = cycle_s in self._held or self._in_use() < _CYCLES_HELD
            if (
                room
                and time.monotonic() - self._looked.get(cycle_s, -_LOOK_EVERY_S) >= _LOOK_EVERY_S
            ):
                if _at_rest(files := self._files(cycle_s)[0]):
                    self._refreshed(cycle_s, files)
                self._looked[cycle_s] = time.monotonic()
            held = self._held.get(cycle_s)
            return held.background if held and held.background.stacks else None

    def ready(self, cycle_s: int) -> bool:
        """Return whether every pattern finds a file, all are whole, and they span the cycle."""
        with self._lock:
            files, all_found = self._files(cycle_s)
            return all_found and _at_rest(files) and self._refreshed(cycle_s, files).whole

    def forget(self, cycle_s: int) -> None:
        """Free a cycle's fields."""
        with self._lock:
            self._held.pop(cycle_s, None)
            self._looked.pop(cycle_s, None)

    def _in_use(self) -> int:
        return sum(bool(held.background.stacks) for held in self._held.values())

    def _files(self, cycle_s: int) -> tuple[list[_File], bool]:
        stamps: dict[Path, Stamp] = {}
        all_found = True
        for pattern in self._settings.background.files:
            try:
                paths = matching_files(pattern) or matching_files(for_cycle(pattern, cycle_s))
                paths = [p for top in paths for p in (_inside(top) if top.is_dir() else [top])]
                states = {path: Stamp.of(path.stat()) for path in paths if path.is_file()}
            except (OSError, ValueError):
                states = {}
            stamps |= states
            all_found &= bool(states)
        return [_File(*item) for item in stamps.items()], all_found

    def _refreshed(self, cycle_s: int, files: list[_File]) -> _Held:
        held = self._held.get(cycle_s)
        if held and held.files == files:
            return held
        limits = self._settings.background
        try:
            with GribReader(limits.timeout, self._settings.window.spill_folder) as reader:
                held = self._read(reader, cycle_s, files, held.background if held else None)
        except Exception as error:
            unforeseen = not isinstance(error, ObstreamError | OSError)
            logger.error("the first guess cannot be read: %s", error, exc_info=unforeseen)
            background = Background(limits, account={"used": False, "reason": _cause(error)})
            # The cause may pass, as a full disk does, so the next call tries again.
            held = _Held([] if isinstance(error, OSError) else files, background, whole=False)
        self._held[cycle_s] = held
        return held

    def _listing(self, reader: GribReader, file: _File) -> Listing:
        """List a file. Only what its bytes alone decide is remembered for other cycles."""
        if file in self._listings:
            return self._listings[file]
        try:
            listing = reader.listing(file.path)
        except OSError as error:
            listing = Listing("", [], [], _cause(error))
        else:
            kept = [item for item in self._listings.items() if item[0].path != file.path]
            self._listings = dict([*kept[-_FILES_REMEMBERED:], (file, listing)])
        _log_unused(file.path, listing.fault, *listing.passed_over)
        return listing

    def _read(
        self, reader: GribReader, cycle_s: int, files: list[_File], earlier: Background | None
    ) -> _Held:
        """Read the fields. A damaged file is left out whole, or its gaps would be interpolated."""
        settings = self._settings
        listings = {file.path: self._listing(reader, file) for file in files}
        while True:
            sound = (field for item in listings.values() if not item.fault for field in item.fields)
            chosen, loader = choose(sound, cycle_s, settings), Loader(reader, settings)
            digest = digest_of(chosen)
            try:
                if earlier and earlier.digest == digest:
                    stacks, loader.notes = earlier.stacks, earlier.notes
                else:
                    stacks = loader.stacks(chosen) if chosen else []
                    _log(loader.notes, cycle_s)
                break
            except DamagedError as error:
                # For this cycle alone: another must not depend on whether this one came first.
                listings[error.path] = listings[error.path]._replace(fault=str(error))
                _log_unused(error.path, str(error))
        used = {field.message.path for stack in chosen for field in stack if field.message}
        near = [
            item for path, item in listings.items() if path in used or self._concerns(item, cycle_s)
        ]
        background = Background(settings.background, stacks, digest, notes=loader.notes)
        background.account = _account(background, chosen, listings, near)
        times = [stack.valid_s for stack in stacks if stack.quantity not in CONSTANT + DAILY]
        spanned = bool(times) and min(times) <= cycle_s <= max(times)
        # An index or a note beside the fields is no GRIB file that may yet be completed.
        unfinished = any(item.fault and not item.fault.startswith(NOT_GRIB) for item in near)
        return _Held(files, background, spanned and not unfinished)

    def _concerns(self, listing: Listing, cycle_s: int) -> bool:
        times = {field.valid_s for field in listing.fields if field.quantity not in CONSTANT}
        return not times or bool(needed(times, cycle_s, self._settings))


_caches: dict[object, FieldCache] = {}
_caches_lock = threading.Lock()


def cache_of(settings: Settings) -> FieldCache:
    """Return the one cache that this process has for these settings."""
    key = (settings.background, settings.cycle.schedule, settings.window.spill_folder)
    with _caches_lock:
        if key not in _caches:
            if len(_caches) >= _MOST_CACHES:
                del _caches[next(iter(_caches))]
            _caches[key] = FieldCache(settings)
        return _caches[key]


def _account(
    background: Background, chosen: list[Choice], listings: dict[Path, Listing], near: list[Listing]
) -> dict[str, Any]:
    """Describe the background for the manifest, naming files by digest and not by place."""
    account: dict[str, Any] = {"used": bool(background.stacks)}
    left = set(not_chosen((f for item in near if not item.fault for f in item.fields), chosen))
    passed_over = background.notes.passed_over.union(
        by_cause(item for item in left if item.wanted), *(item.passed_over for item in near)
    )
    not_needed = {item for item in left if not item.wanted}.union(*(i.not_needed for i in near))
    damaged = sorted({(item.sha256, item.fault) for item in near if item.fault})
    if background.stacks:
        paths = {field.message.path for stack in chosen for field in stack if field.message}
        account["sha256"] = background.digest
        account["files"] = sorted({listings[path].sha256 for path in paths})
        account["valid_times"] = {
            iso(valid_s * 1000): sorted(
                {s.quantity.value for s in background.stacks if s.valid_s == valid_s}
            )
            for valid_s in sorted({stack.valid_s for stack in background.stacks})
        }
    elif not listings:
        account["reason"] = "no file matches background.files"
    elif damaged:
        account["reason"] = damaged[0][1]
    else:
        causes = sorted(passed_over) or by_cause(not_needed)
        account["reason"] = "; ".join(["no usable field is valid near the cycle", *causes[:3]])
    if damaged:
        account["damaged"] = [{"sha256": digest, "reason": cause} for digest, cause in damaged]
    lists = {
        "passed_over": sorted(passed_over),
        "converted": sorted(background.notes.converted),
        "not_needed": by_cause(not_needed),
    }
    return account | {key: lines for key, lines in lists.items() if lines}


def _log_unused(path: Path, *causes: str) -> None:
    for cause in filter(None, causes):
        logger.warning("%s: not used as a first guess: %s", path, cause)


def _log(notes: Notes, cycle_s: int) -> None:
    for line in sorted(notes.passed_over):
        logger.warning("not used as a first guess for %s: %s", iso(cycle_s * 1000), line)
    for line in sorted(notes.converted):
        logger.info("first guess for %s: %s", iso(cycle_s * 1000), line)


def _inside(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _at_rest(files: Iterable[_File]) -> bool:
    return all(abs(time.time() - file.stamp.written_ns / 1e9) >= _REST_S for file in files)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError):
        return error.strerror or type(error).__name__
    return str(error) if isinstance(error, ObstreamError) else type(error).__name__
