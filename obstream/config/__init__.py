"""Typed settings."""

from obstream.config.loader import load_settings
from obstream.config.settings import Settings

__all__ = ["Settings", "load_settings"]
