"""Puts a document, the style and the scripts into one page that can load nothing else."""

import base64
import hashlib
import json
from functools import cache
from importlib.resources import files
from typing import Any

from obstream.sinks.page.coasts import coasts

NAME = "report.html"
_SCRIPTS = ("parts.js", "map.js", "charts.js", "page.js")


def as_text(document: object) -> str:
    """Write JSON that cannot end the element it stands in."""
    return json.dumps(document, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def render(document: dict[str, Any]) -> bytes:
    """Return the page as HTML. Outside text travels only as JSON, and is set only as text."""
    style = _asset("page.css")
    script = "\n".join(map(_asset, _SCRIPTS))
    policy = (
        f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}; "
        "img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    if "live" in document:
        policy += "; connect-src 'self'"
    shores = _coasts_as_text() if "types" in document else as_text(None)
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>obstream</title>
<style>{style}</style>
<body>
<noscript>This page needs JavaScript. It loads nothing from elsewhere.</noscript>
<script type="application/json" id="document">{as_text(document)}</script>
<script type="application/json" id="coasts">{shores}</script>
<script>{script}</script>
</body>
</html>
""".encode()


@cache
def _coasts_as_text() -> str:
    return as_text(coasts())


@cache
def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
