"""Runs a user's own format in a child process, with a time limit."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from obstream import plug_in_process
from obstream.sinks.output.view import ProductView
from obstream.sinks.registry import Export, find_export


def write(name: str, view: ProductView, folder: Path) -> None:
    """Let the plug-in of this name write its files into the folder."""
    view.contents.add_hashes(view.folder)  # a plug-in may count on one for every file
    unopened = replace(view, folder=view.folder.absolute())  # without its open files
    limit_s = view.settings.output.plug_in_timeout
    view.left_out.update(plug_in_process.call(_load, name, limit_s, unopened, folder))


def _load(name: str) -> Callable[..., Counter[str]]:
    return partial(_write, find_export(name))


def _write(export: Export, _: object, view: ProductView, folder: Path) -> Counter[str]:
    export(view, folder)
    return view.left_out
