"""Black-body radiation."""

import numpy as np

from obstream.model.columns import Array

# The radiation constants 2hc² (W m² sr⁻¹) and hc/k (m K), from CODATA 2018.
_C1, _C2 = 1.191042972e-16, 1.438776877e-2


def brightness_temperature(radiance: Array, wavenumber: Array) -> Array:
    """Invert Planck's law for a radiance in W m⁻² sr⁻¹ per m⁻¹ at a wavenumber in m⁻¹.

    The result is in K. Noise can make a radiance zero or less, and that has none.
    """
    radiance = np.where((radiance > 0) & (wavenumber > 0), radiance, np.nan)
    return np.asarray(_C2 * wavenumber / np.log1p(_C1 * wavenumber**3 / radiance))
