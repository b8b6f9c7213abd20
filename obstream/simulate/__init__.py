"""A synthetic feed: one made-up atmosphere, observed in WMO templates and sent over the GTS."""

from obstream.simulate.feed import bulletins

__all__ = ["bulletins"]
