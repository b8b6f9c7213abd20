"""Codes and bits in words. What has no name is shown as its number."""

from enum import IntEnum, IntFlag

from obstream.model.codes import Variable

_VARIABLES_BY_UNIT = {
    "K": "TEMPERATURE SURFACE_TEMPERATURE T2M DEW_POINT_2M VIRTUAL_TEMPERATURE DEW_POINT "
    "GROUND_TEMPERATURE MAXIMUM_TEMPERATURE BRIGHTNESS_TEMPERATURE",
    "m/s": "U V U10M V10M VERTICAL_SPEED WIND_SPEED SHIP_SPEED AMBIGUOUS_U AMBIGUOUS_V",
    "m": "VISIBILITY CLOUD_BASE CLOUD_LAYER_BASE SNOW_DEPTH SNOWFALL_6H ICE_THICKNESS WAVE_HEIGHT "
    "ZENITH_DELAY",
    "degree": "WIND_DIRECTION SHIP_DIRECTION WAVE_DIRECTION",
    "m2/s2": "GEOPOTENTIAL THICKNESS",
    "kg/kg": "SPECIFIC_HUMIDITY",
    "kg/m2": "RAIN_6H PRECIPITABLE_WATER",
    "dB": "BACKSCATTER",
    "1/s": "U_SHEAR V_SHEAR",
    "rad": "BENDING_ANGLE",
    "0-1": "RELATIVE_HUMIDITY RH2M",
    "Pa": "SURFACE_PRESSURE",
    "Pa/3h": "PRESSURE_TENDENCY",
    "s": "WAVE_PERIOD",
    "h": "RAIN_PERIOD",
    "code": "PAST_WEATHER PRESENT_WEATHER HIGH_CLOUD_TYPE MIDDLE_CLOUD_TYPE LOW_CLOUD_TYPE "
    "CLOUD_LAYER_TYPE GROUND_STATE PHENOMENON PHENOMENON_DETAIL ICING_RATE ICING_CAUSE",
    "okta": "LOW_CLOUD_AMOUNT CLOUD_LAYER_AMOUNT TOTAL_CLOUD",
}
UNITS = {int(Variable[n]): u for u, names in _VARIABLES_BY_UNIT.items() for n in names.split()}


def name(table: type[IntEnum], code: int) -> str:
    return table(code).name.lower() if code in table._value2member_map_ else str(code)


def bits(table: type[IntFlag] | None, word: int) -> list[str]:
    names = {member.value: str(member.name).lower() for member in table or ()}
    return [names.get(1 << bit, f"bit_{bit}") for bit in range(32) if word >> bit & 1]


def printable(text: str) -> str:
    """Let no text from outside steer a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
