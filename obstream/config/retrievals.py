"""The `satem`, `gnss` and `occultations` sections."""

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
    """The layers and errors of SATEM and TOVS soundings."""

    thickness_layers_hpa: Layers = ()
    """Up to 100 layers of thickness to form, in hPa, such as `[[1000, 700], [700, 500]]`. An empty
    list keeps the layers as observed."""
    water_layers_hpa: Layers = ()
    """Up to 100 layers of precipitable water to form, in hPa. An empty list keeps the layers as
    observed."""
    thickness_errors: bool = True
    """Give thicknesses an error. Without one they are passive."""
    water_errors: bool = True
    """Give precipitable water an error. Without one it is passive."""
    water_error_share: PositiveFloat = 0.25
    """The error of precipitable water, as a fraction of the value."""
    min_water_error: PositiveFloat = 0.5
    """The least error of precipitable water, in kg/m²."""
    ozone: bool = False
    """Read the satellites' ozone products into this group, as passive data. Otherwise they count as
    `filtered`."""
    layer_humidity: bool = False
    """Read the layers' relative humidity that comes with clear-sky radiances into this group, as
    passive data."""


class GnssSettings(Section):
    """The processing centres and the water vapour of ground GNSS stations."""

    one_centre: bool = True
    """Let the processing centres of a site compete in the redundancy check, so that one report
    stays active in a time slot. Identities must read like `ZIMM-LPTR`: site, then centre."""
    centres: tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,4}$")], ...] = ()
    """The preferred processing centres, best first, such as `["METO", "GFZ_"]`. Others come after
    these. It is COSMO's `igpscen`, by name."""
    water_vapour: bool = False
    """Add a passive datum to each zenith delay, with the water vapour that is derived from it."""


class OccultationSettings(Section):
    """The selection and errors of radio occultations."""

    reject_flags: tuple[Annotated[int, Field(strict=True, ge=1, le=15)], ...] = (1, 4, 5, 15)
    """The bits of 033039 that reject a profile. The defaults mean that the quality, excess phase or
    bending angle is not nominal, or that it is a background profile."""
    min_confidence: Percent = 40
    """A profile or level with less confidence, in per cent, is rejected."""
    errors: Literal["reported", "modelled"] = "reported"
    """`"reported"` takes the reported error, or the modelled one where there is none. `"modelled"`
    ignores reported errors."""
    surface_error_share: PositiveFloat = 0.1
    """The modelled error at an impact height of 0, as a fraction of the bending angle."""
    upper_error_share: PositiveFloat = 0.01
    """The modelled error from 10 km up, as a fraction of the bending angle. It is linear below."""
    min_error_rad: PositiveFloat = 6e-6
    """The least modelled error, in radians."""
