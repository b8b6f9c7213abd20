"""When `obstream monitor` proposes a station for the blacklist."""

from typing import Annotated

from pydantic import Field, PositiveFloat

from obstream.config.base import Count, Section


class StationMonitorSettings(Section):
    """When `obstream monitor` proposes a station for the blacklist."""

    min_reports: Count = 10
    """A series from fewer reports is not judged."""
    min_cycles: Count = 3
    """A series from fewer cycles is not judged."""
    max_bias: PositiveFloat = 1.5
    """A larger bias, in expected spreads, fails if it is also 3 standard errors from zero."""
    max_spread: PositiveFloat = 2.0
    """A larger spread, in expected spreads, fails."""
    gross_limit: PositiveFloat = 5.0
    """A larger departure, in expected spreads, is a gross error."""
    max_gross_share: float = Field(default=0.2, ge=0, le=1)
    """A larger fraction of gross errors fails."""
    layer_edges_hpa: tuple[Annotated[float, Field(gt=0, lt=1200)], ...] = Field(
        default=(775, 450, 225, 85), max_length=100
    )
    """The edges of the layers, in hPa. Keep them off the standard levels, since a blacklist's layer
    includes both its bounds."""
    band_edges_km: tuple[Annotated[float, Field(gt=0, lt=100)], ...] = Field(
        default=(5, 10, 15, 20, 25, 30, 40), max_length=100
    )
    """The edges of the bands of height for occultations, in km. A bending angle goes by its impact
    height."""
