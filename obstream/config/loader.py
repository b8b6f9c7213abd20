"""Builds the settings from a TOML file and `--set` overrides."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from obstream.config.cycle import DEFAULT_CUTOFFS
from obstream.config.lists import beside
from obstream.config.scatterometer import BIAS_TABLES
from obstream.config.settings import Settings
from obstream.config.text import line_of, parse_toml, read_text, shown
from obstream.errors import UsageError

_MOST_FAULTS = 20


def load_settings(file: Path | None = None, overrides: Sequence[str] = ()) -> Settings:
    """Each override is `KEY=VALUE` with a dotted key and a TOML value."""
    text = read_text(file) if file else ""
    tree = _anchored(parse_toml(text, file), file) if file else {}
    for override in overrides:
        _override(tree, override)
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        overridden = [override.partition("=")[0].strip().split(".") for override in overrides]
        lines = []
        for item in error.errors()[:_MOST_FAULTS]:
            place = list(item["loc"])
            by_set = any(key[: len(place)] == place[: len(key)] for key in overridden)
            line = 0 if by_set else line_of(text, place)
            lines.append(
                f"{file}:{line}: " * (line > 0) + _describe(place, item["type"], item["msg"])
            )
        raise UsageError("\n".join(lines)) from None


def _anchored(tree: dict[str, Any], file: Path) -> dict[str, Any]:
    for name in ("stations", "blacklist", "bias"):
        section = tree.get(name)
        if isinstance(section, dict) and isinstance(given := section.get("files"), list | str):
            patterns = [given] if isinstance(given, str) else given
            section["files"] = [beside(file, p) if isinstance(p, str) else p for p in patterns]
    if isinstance(section := tree.get("scatterometer"), dict):
        for name in BIAS_TABLES:
            if isinstance(path := section.get(name), str) and (file.parent / path).exists():
                section[name] = str(file.parent / path)
    return tree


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
    key = ".".join(map(shown, place)) or "settings"
    if kind == "extra_forbidden":
        return f"{key}: no such setting" + "; keys are in lower case" * (key != key.lower())
    if kind == "tuple_type":
        return f'{key}: must be a list, such as ["one", "two"]'
    return f"{key}: {message.removeprefix('Value error, ')}"
