"""Motion winds, retrieved soundings, occultations and PAOB."""

from obstream.handlers.satellite.kind import Kind

KINDS: tuple[Kind, ...] = ()
