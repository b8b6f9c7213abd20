"""When `obstream monitor` proposes a station for the blacklist."""

from typing import Annotated

from pydantic import Field, PositiveFloat

from obstream.config.base import Count, Section


class StationMonitorSettings(Section):
    """Bias, spread and the gross limit are in standard deviations of the expected departure."""

    min_reports: Count = 10
    min_cycles: Count = 3
    max_bias: PositiveFloat = 1.5
    max_spread: PositiveFloat = 2.0
    gross_limit: PositiveFloat = 5.0
    max_gross_share: float = Field(default=0.2, ge=0, le=1)
    # Between standard levels, since a blacklist's layer includes both its bounds.
    layer_edges_hpa: tuple[Annotated[float, Field(gt=0, lt=1200)], ...] = Field(
        default=(775, 450, 225, 85), max_length=100
    )
