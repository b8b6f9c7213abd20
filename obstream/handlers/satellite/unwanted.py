"""Names the satellite products that the CMA has no place for."""

from obstream.handlers.satellite.kind import Template


def unwanted_name(template: Template, by_category: str) -> str:
    return by_category
