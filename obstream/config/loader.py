"""Builds the settings from a TOML file and `--set` overrides."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from obstream.config.cycle import DEFAULT_CUTOFFS
from obstream.config.settings import Settings
from obstream.config.text import read_text
from obstream.errors import UsageError


def load_settings(file: Path | None = None, overrides: Sequence[str] = ()) -> Settings:
    """Each override is `KEY=VALUE` with a dotted key and a TOML value."""
    try:
        tree = tomllib.loads(read_text(file)) if file else {}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{file}: not valid TOML: {error}") from None
    for override in overrides:
        _override(tree, override)
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        lines = (_describe(item["loc"], item["type"], item["msg"]) for item in error.errors())
        raise UsageError("\n".join(lines)) from None


def _override(tree: dict[str, Any], override: str) -> None:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise UsageError(f"--set {override}: expected KEY=VALUE")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if text.startswith(("[", "{", '"', "'")):
            raise UsageError(f"--set {key}: not a TOML value: {error}") from None
        value = text  # a string whose quotes the shell took
    *sections, name = key.split(".")
    for section in sections:
        tree = tree.setdefault(section, dict(DEFAULT_CUTOFFS) if section == "cutoffs" else {})
        if not isinstance(tree, dict):
            raise UsageError(f"--set {key}: {section} is not a table")
    tree[name] = value


def _describe(place: Sequence[int | str], kind: str, message: str) -> str:
    key = ".".join(map(str, place)) or "settings"
    if kind == "extra_forbidden":
        return f"{key}: no such setting"
    if kind == "tuple_type":
        return f'{key}: must be a list, such as ["one", "two"]'
    return f"{key}: {message.removeprefix('Value error, ')}"
