"""Backscatter, and the winds retrieved from it."""

from obstream.handlers.satellite.kind import Kind
from obstream.handlers.satellite.scatterometer import ascat, ers, ku_band

KINDS = (
    Kind(ascat.claims, ascat.read),
    Kind(ers.claims, ers.read),
    Kind(ku_band.claims, ku_band.read),
)
