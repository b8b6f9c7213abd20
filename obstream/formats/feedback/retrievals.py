"""The satellites' own feedback sections (7.2): the wind retrieval, and an analysis's 1D-Var."""

import numpy as np

from obstream.formats.cma.layout import RETRIEVAL_WORDS, shape_of
from obstream.formats.feedback.sections import DIFFERENCES, QUALITY, Block, generator
from obstream.model.batch import Batch
from obstream.model.codes import Platform
from obstream.model.columns import Array

Values = list[tuple[int, Array | int]]
_PRESCAT, _PRESAT = 100, 80
# Elements, with the type-dependent header words of Tables 6.6 and 6.7 that hold their values.
_TOVS_LEVEL = (7004, 12001, 12001, 13001, 13001)
_TOVS = ((33212, 18), (2193, 20), (2193, 21))
_SSMI_LEVEL = (*_TOVS_LEVEL, 13201, 13201)
_SSMI_SURFACE = (7004, 12061, 12004, 13199, 13199, *[13016] * 3, *[13205] * 3, 11192, 11193)
_SSMI_RESULTS = (33216, 13202, 33212, 33217, 33218, 33219, 13203, 13204, 33199, 11210, 13210)
_SSMI = (
    *zip((*_SSMI_SURFACE, 11012, 11012), range(49, 64), strict=True),
    *zip((*_SSMI_RESULTS, 13211, 11211, 13212), (36, 35, *range(37, 49)), strict=True),
)
# The element that ends each of these sections.
LAST_ELEMENTS = (33215, 2193, 13212)
# The applications of the departure and the bias.
_APPLICATIONS = {Platform.RADIANCE: (80, 81), Platform.IMAGER: (80, 82)}


def retrieval_values(
    batch: Batch, rows: Array, platform: Platform, headers: Array | None
) -> Values:
    """Return the elements that stand before these reports' section."""
    if platform == Platform.SCATTEROMETER:
        residuals = [(21226, _of_report(batch, f"{n}_residual")[rows]) for n in ("first", "second")]
        flags, skill = batch.reports.product_flags, _of_report(batch, "directional_skill")
        return [*generator(_PRESCAT), *residuals, (21225, flags[rows]), (33215, skill[rows])]
    if headers is None or platform not in RETRIEVAL_WORDS:
        return []
    level, rest = (_TOVS_LEVEL, _TOVS) if platform == Platform.RADIANCE else (_SSMI_LEVEL, _SSMI)
    first = shape_of(platform).header + RETRIEVAL_WORDS[platform][0]
    count = max(0, headers.shape[1] - first) // len(level)
    words = [*zip(level * count, range(first + 1, headers.shape[1] + 1), strict=False), *rest]
    padded = np.pad(headers[rows], ((0, 0), (0, first)), constant_values=np.nan)
    values: Values = [(code, padded[:, word - 1]) for code, word in words]
    filled = any(np.isfinite(column).any() for _, column in values)
    return [*generator(_PRESAT), *values] if filled else []


def retrieval_blocks(batch: Batch, rows: Array, platform: Platform) -> list[Block]:
    """Return a block for each of the radiances' own words that these reports fill."""
    if platform not in _APPLICATIONS:
        return []
    departure, bias = _APPLICATIONS[platform]
    blocks = {
        "radiance_departure": (DIFFERENCES, departure, ((8024, 32),), 225255),
        "bias": (DIFFERENCES, bias, ((8024, 32),), 225255),
        "radiance_cost": (QUALITY, _PRESAT, (), 33213),
    }
    return [
        Block(*block, name)
        for name, block in blocks.items()
        if batch.data.uses(name) and batch.any(np.isfinite(getattr(batch.data, name)))[rows].any()
    ]


def _of_report(batch: Batch, column: str) -> Array:
    values, known = np.full(len(batch), np.nan), np.isfinite(getattr(batch.data, column))
    values[batch.owner()[known]] = getattr(batch.data, column)[known]
    return values
