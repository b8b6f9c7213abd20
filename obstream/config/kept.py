"""The settings that a product keeps in its manifest, and how they are loaded again."""

import json
from pathlib import Path
from typing import Any

from obstream.config.base import AS_WRITTEN, once_per_settings
from obstream.config.loader import Overrides, Source, load_settings, load_written
from obstream.config.settings import NOT_SHAPING, Settings
from obstream.config.show import HIDDEN, without_secrets
from obstream.model.times import iso

_DEFAULTS = Settings()


@once_per_settings
def kept_settings(settings: Settings) -> dict[str, Any]:
    """Return `cycle`, and each other section that shapes a product and is not at its default.

    They hold no path and no secret, and do not depend on how a value was written.
    """
    names = [n for n in Settings.model_fields if getattr(settings, n) != getattr(_DEFAULTS, n)]
    usual = _shaping(_DEFAULTS, names)
    tree = {
        name: table for name, table in _shaping(settings, names).items() if table != usual[name]
    }
    schedule = settings.cycle.schedule
    tree["cycle"] = _shaping(settings, ["cycle"])["cycle"] | {
        "window": [f"{schedule.start}s", f"{schedule.end}s"]
    }
    if settings.input.reference_time is not None:
        tree["input"]["reference_time"] = iso(settings.input.reference_time)
    return dict(json.loads(json.dumps(without_secrets(tree), sort_keys=True)))


def _shaping(settings: Settings, sections: list[str]) -> dict[str, Any]:
    return settings.model_dump(
        mode="json", include=set(sections), exclude=NOT_SHAPING, context=AS_WRITTEN
    )


def kept_in(product: Path) -> dict[str, Any] | None:
    """Return the settings in a product's manifest. One of the first release has none."""
    try:
        kept = json.loads((product / "manifest.json").read_bytes())["settings"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None  # whoever opens the product says what is wrong with it
    return kept if isinstance(kept, dict) else None


def load_kept(kept: dict[str, Any], file: Source = None, overrides: Overrides = ()) -> Settings:
    """Return a product's settings, with the overrides on top.

    The file gives what a product does not keep: the log, the paths of lists and fields, secrets.
    """
    given = load_written(file)[1]
    tree = _with_secrets(kept, given)
    for section, keys in NOT_SHAPING.items():
        table = given.get(section, {})
        if rest := {key: value for key, value in table.items() if keys is True or key in keys}:
            tree[section] = tree.get(section, {}) | rest
    return load_settings(tree, overrides)


def _with_secrets(kept: Any, given: Any) -> Any:
    if isinstance(kept, dict):
        table = given if isinstance(given, dict) else {}
        return {key: _with_secrets(value, table.get(key)) for key, value in kept.items()}
    return given if given is not None and HIDDEN in str(kept) else kept
