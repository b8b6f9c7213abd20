"""Brightness temperatures."""

from obstream.handlers.satellite.kind import Kind

KINDS: tuple[Kind, ...] = ()
