"""Looks up the bias of an occultation's data, by receiving satellite and band of height."""

import numpy as np

from obstream.formats.bias_coefficients import Bands, Receiver
from obstream.model.batch import Batch


def assign_occultation_bias(batch: Batch, receivers: dict[Receiver, Bands]) -> None:
    """Set the bias of each datum that lies in a listed band, in the datum's unit.

    The value is taken to be truth * (1 + relative bias) + constant bias.
    """
    reports, data = batch.reports, batch.data
    for (satellite, variable), bands in receivers.items():
        if not (sent := reports.identity == b"%d" % satellite).any():
            continue
        rows = np.flatnonzero(batch.spread(sent) & (data.variable == variable))
        bottom, top, relative, constant = np.array([(*b, *bands[b]) for b in sorted(bands)]).T
        height = data.height(rows).round(3)  # a difference of two radii is not exact
        band = np.searchsorted(bottom, height, "right") - 1
        inside = (band >= 0) & (height < top[band])
        rows, band = rows[inside], band[inside]
        value = data.value[rows]
        data.bias[rows] = value - (value - constant[band]) / (1 + relative[band])
