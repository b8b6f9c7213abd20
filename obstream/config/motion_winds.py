"""The `motion_winds` section."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from obstream.config.base import Section
from obstream.config.screening import Area, Hectopascals

Percent = Annotated[float, Field(ge=0, le=100)]
Figure = Annotated[int, Field(strict=True, ge=0, le=65535)]
# Its two ends, in either order.
Band = Annotated[
    tuple[Hectopascals, Hectopascals], AfterValidator(lambda ends: tuple(sorted(ends)))
]


class Applications(Section):
    """The figures of 001032 under which a centre sends each indicator, the best first."""

    with_forecast: tuple[Figure, ...] = ()
    without_forecast: tuple[Figure, ...] = ()


class QualityRule(Section):
    """A threshold for the winds that meet every condition given."""

    min_quality: Percent
    satellites: tuple[Figure, ...] = ()
    methods: tuple[Figure, ...] = ()
    pressure_hpa: Band | None = None
    area: Area | None = None


class MotionWindSettings(Section):
    indicator: Literal["without_forecast", "with_forecast"] = "without_forecast"
    fall_back: bool = True
    min_quality: Percent = 50
    require_quality: bool = False
    rules: tuple[QualityRule, ...] = ()
    max_zenith: float | None = Field(default=None, ge=0, le=90)
    exclude_methods: tuple[Figure, ...] = ()
    centres: dict[int, Applications] = Field(default_factory=dict)
