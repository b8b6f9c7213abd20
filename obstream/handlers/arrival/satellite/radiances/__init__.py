"""Brightness temperatures of sounders and imagers, and geostationary clear-sky radiances."""

from obstream.config import Settings
from obstream.handlers.arrival.satellite.kind import Kind, Template
from obstream.handlers.arrival.satellite.radiances import layer_humidity
from obstream.handlers.arrival.satellite.radiances.channels import MEASURED
from obstream.handlers.arrival.satellite.radiances.reader import read
from obstream.handlers.arrival.satellite.unwanted import unwanted_name

_CATEGORIES = (3, 5, 12, 21)
_SATELLITE = 1007


def _claims(template: Template, settings: Settings) -> bool:
    """Return whether the template's product is radiances.

    Altimeters and retrievals list brightness temperatures too, beside their own product.
    """
    return (
        template.category in _CATEGORIES
        and _SATELLITE in template.elements
        and not template.elements.isdisjoint(MEASURED)
        and not unwanted_name(template, "")
    )


def _claims_with_humidity(template: Template, settings: Settings) -> bool:
    wanted = settings.satem.layer_humidity and template.elements >= layer_humidity.ELEMENTS
    return wanted and _claims(template, settings)


KINDS = (Kind(_claims_with_humidity, layer_humidity.read), Kind(_claims, read))
