"""Backscatter, and the winds retrieved from it."""

from obstream.handlers.satellite.kind import Kind

KINDS: tuple[Kind, ...] = ()
