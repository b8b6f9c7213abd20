"""Physical constants and units, in SI unless a name says otherwise.

Where a source prescribes a value of its own, the name starts with that source's. Such values are
not interchangeable: a formula uses the one that it was published with. The coefficients of a
fitted formula stay beside that formula. See docs/references.md for the sources.
"""

import math

# The Earth.
GRAVITY = 9.80665  # m/s², the standard value, which defines the geopotential metre
EARTH_ROTATION = 7.292e-5  # rad/s
MEAN_EARTH_RADIUS = 6_371_000.0  # m
IFS_EARTH_RADIUS = 6_371_229.0  # m, also ALADIN's; distances between reports lie on this sphere
IFS_METRES_PER_DEGREE = IFS_EARTH_RADIUS * math.pi / 180  # of a great circle
MEAN_METRES_PER_DEGREE = MEAN_EARTH_RADIUS * math.pi / 180
ROUNDED_KM_PER_DEGREE = 111.2

# Air and water.
ZERO_CELSIUS = 273.15  # K
TRIPLE_POINT = 273.16  # K, of water
DRY_GAS_CONSTANT = 287.05  # J/(kg K)
KAPPA = 2 / 7  # R / cp of dry air
EXNER_PRESSURE = 1e5  # Pa, where potential temperature equals temperature
VIRTUAL_FACTOR = 0.608  # Rv / Rd - 1
VAPOUR_LIGHTNESS = 0.378  # 1 - Rd / Rv
# The thickness of a layer across which the pressure falls by a factor e, for each K of its warmth.
METRES_PER_KELVIN = DRY_GAS_CONSTANT / GRAVITY
DRY_LAPSE_RATE = KAPPA / METRES_PER_KELVIN  # K/m, positive for cooling with height

# ECMWF's Integrated Forecasting System.
IFS_DRY_GAS_CONSTANT = 287.0597  # J/(kg K)
IFS_VAPOUR_GAS_CONSTANT = 461.5250  # J/(kg K)
IFS_EPSILON = IFS_DRY_GAS_CONSTANT / IFS_VAPOUR_GAS_CONSTANT
IFS_VIRTUAL_FACTOR = 1 / IFS_EPSILON - 1
IFS_METRES_PER_KELVIN = IFS_DRY_GAS_CONSTANT / GRAVITY

# The standard atmosphere (ICAO Doc 7488), at sea level.
ICAO_GAS_CONSTANT = 287.05287  # J/(kg K)
STANDARD_PRESSURE = 101325.0  # Pa
STANDARD_TEMPERATURE = 288.15  # K
STANDARD_DENSITY = 1.225  # kg/m³
STANDARD_LAPSE_RATE = 0.0065  # K/m, positive for cooling with height

# Planck's law (CODATA 2018).
FIRST_RADIATION_CONSTANT = 1.191042972e-16  # 2hc², W m² sr⁻¹
SECOND_RADIATION_CONSTANT = 1.438776877e-2  # hc/k, m K

# Other units that reports use.
KNOT = 1852 / 3600  # m/s
KILOMETRE_PER_HOUR = 1 / 3.6  # m/s
FOOT = 0.3048  # m
HUNDRED_FEET = 30.48  # m, the unit of flight levels
STATUTE_MILE = 1609.344  # m
INCH_OF_MERCURY = 3386.389  # Pa

DOBSON_UNIT = 2.1415e-5  # kg/m² of ozone: 2.6868e20 molecules of 47.998 g/mol
