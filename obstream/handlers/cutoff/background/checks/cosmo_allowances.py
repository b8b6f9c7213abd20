"""COSMO's wider thresholds where the model is apt to miss: inversions and moving pressure systems.

The figures are those of the COSMO model 5.4b; see docs/references.md.
"""

import numpy as np

from obstream.handlers.cutoff.background.checks.inputs import Departures, Kind
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.physics.hydrostatics import thickness

_SHARE_OF_THRESHOLD, _SHARE_OF_TENDENCY = 0.8, 0.6
_STANDARD_LAPSE, _SHARP_INVERSION = 0.0065, 0.05  # K/m, of cooling and of warming
# Of relative humidity: for an isothermal layer, and for each K of an inversion.
_STABLE_ERROR, _INVERSION_ERROR = 0.025, 0.02


def pressure_thresholds(departures: Departures, threshold_pa: float) -> Array:
    """Return the threshold (Pa) of each pressure whose report has a tendency, and else NaN."""
    subject = departures.subject
    rows = subject.rows(V.PRESSURE_TENDENCY)
    tendency = np.full(len(departures.batch), np.nan)
    tendency[subject.owner[rows]] = np.abs(subject.data.value[rows])
    limit = _SHARE_OF_THRESHOLD * threshold_pa + _SHARE_OF_TENDENCY * tendency[departures.owner]
    return np.where(departures.of(Kind.PRESSURE), limit, np.nan)


def inversion_errors(departures: Departures) -> Array:
    """Return what stable layers add to the first guess's error of each relative humidity (0 to 1).

    A layer lies between two humidities of a profile, and counts for both.
    """
    subject, added = departures.subject, np.zeros(len(departures))
    humid = np.flatnonzero(departures.of(Kind.HUMIDITY) & subject.sound[departures.rows])
    humid = humid[np.lexsort((-departures.pressure[humid], departures.owner[humid]))]
    temperature = subject.beside(departures.rows[humid], V.TEMPERATURE)
    known = np.isfinite(temperature)
    humid, temperature = humid[known], temperature[known]
    owner, pressure = departures.owner[humid], departures.pressure[humid]
    base = np.flatnonzero((np.diff(owner) == 0) & (np.diff(pressure) < 0))
    top = base + 1
    warming = temperature[top] - temperature[base]
    depth = thickness(pressure[base], pressure[top], temperature[base] + warming / 2)
    excess = np.maximum(warming + _STANDARD_LAPSE * depth, 0)  # K, over the standard atmosphere
    stability = np.minimum(excess / (_STANDARD_LAPSE * depth), 1) * (1 + excess / (1 + excess))
    inversion = np.maximum(warming, 0) * (1 + np.clip(warming / depth / _SHARP_INVERSION, 0, 2))
    for end in (base, top):
        np.maximum.at(added, humid[end], _STABLE_ERROR * stability + _INVERSION_ERROR * inversion)
    return added
