"""The `satem` and `occultations` sections."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveFloat

from obstream.config.base import Section
from obstream.config.motion_winds import Band, Percent


def _proper(layers: tuple[Band, ...]) -> tuple[Band, ...]:
    for top, bottom in layers:
        if top == bottom:
            raise ValueError(f"the layer at {top:g} hPa has no depth; give its bottom and its top")
    return tuple(sorted(set(layers), reverse=True))


# None listed stands for the layers as observed.
Layers = Annotated[tuple[Band, ...], Field(max_length=100), AfterValidator(_proper)]


class SatemSettings(Section):
    thickness_layers_hpa: Layers = ()
    water_layers_hpa: Layers = ()
    thickness_errors: bool = True
    water_errors: bool = True
    water_error_share: PositiveFloat = 0.25
    min_water_error: PositiveFloat = 0.5  # kg/m²


class OccultationSettings(Section):
    reject_flags: tuple[Annotated[int, Field(strict=True, ge=1, le=15)], ...] = (1, 4, 5, 15)
    min_confidence: Percent = 40
    errors: Literal["reported", "modelled"] = "reported"
    surface_error_share: PositiveFloat = 0.1
    upper_error_share: PositiveFloat = 0.01
    min_error_rad: PositiveFloat = 6e-6
