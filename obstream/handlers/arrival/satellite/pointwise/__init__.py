"""Motion winds, retrieved soundings, ozone, occultations and PAOB."""

from obstream.handlers.arrival.satellite.kind import Kind
from obstream.handlers.arrival.satellite.pointwise import layers, occultations, ozone, paob, winds

KINDS = tuple(
    Kind(module.claims, module.read) for module in (winds, layers, ozone, occultations, paob)
)
