"""The `radiances` section: the table of sensors."""

import re
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from obstream.config.base import Count, Section, written
from obstream.model.codes import GROUPS

MAX_CHANNEL = 16382  # the most that feedback can name
Figure = Annotated[int, Field(strict=True, ge=0)]


class Sensor(Section):
    """One instrument, whose brightness temperatures form a group."""

    enabled: bool = True
    """Keep this sensor's pixels. Otherwise they are counted as filtered."""
    number: int = Field(default=1023, ge=0, le=1023, strict=True)
    """The sensor's number in the CMA's instrument word."""
    instruments: tuple[Figure, ...] = ()
    """The sensor's figures in BUFR table 002019, which are tried first."""
    atovs_instruments: tuple[Figure, ...] = ()
    """The sensor's figures in BUFR table 002048, which are tried next."""
    satellites: tuple[Figure, ...] = ()
    """The sensor's satellites, for messages that name no instrument."""
    channels: tuple[Count | str, ...] = ()
    """The channels to keep, such as `[16, "51-60"]`. An empty list keeps all. Select IASI's, since
    all 8461 take 1.6 MB of ECMA for each pixel."""
    error_k: PositiveFloat | tuple[PositiveFloat, ...]
    """One error in K, or one for each channel from 1. Channels beyond the list are passive."""
    channel_errors_k: dict[Annotated[int, Field(ge=1, le=MAX_CHANNEL)], PositiveFloat] = written({})
    """The errors of single channels in K, in place of `error_k`, such as `{ 2701 = 4.0 }`."""
    range_k: tuple[float, float] = (50, 350)
    """A brightness temperature outside this range, in K, is rejected. The built-in infrared sensors
    have `[150, 350]`."""
    scan_step: Count = 1
    """Only every n-th view of every n-th scan line stays active. SSM/I has 4."""
    wavelengths_um: tuple[PositiveFloat, ...] = ()
    """The wavelengths of the channels from 1, in µm, for messages that give only frequencies."""
    wavenumbers_per_cm: tuple[PositiveFloat, PositiveFloat] | None = None
    """Channel 1's wavenumber and the step, in 1/cm, for radiances without band limits. IASI has
    `[645, 0.25]`."""
    visible_channels: tuple[Count, ...] = ()
    """The channels that see reflected sunlight, and so have no brightness temperature. They are
    left out, as are all with a wavelength under 3 µm."""
    water_vapour_channels: tuple[Count, ...] = ()
    """The water vapour channels. Naming them turns on the clear-sky prescreening."""

    @cached_property
    def selected(self) -> tuple[int, ...]:
        """Return the numbers of the channels to keep, with each span written out."""
        return tuple(number for item in self.channels for number in _span(str(item)))

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not (self.instruments or self.atovs_instruments or self.satellites):
            raise ValueError("name the sensor's instruments, atovs_instruments or satellites")
        if self.range_k[0] >= self.range_k[1]:
            raise ValueError("range_k must be the lowest temperature, then the highest")
        if self.error_k == ():
            raise ValueError("error_k is empty; give one error, or one for each channel")
        for item in self.channels:
            _span(str(item))
        return self


def _span(text: str) -> range:
    if match := re.fullmatch(r" *(\d{1,5}) *(?:- *(\d{1,5}) *)?", text):
        first, last = int(match[1]), int(match[2] or match[1])
        if 1 <= first <= last <= MAX_CHANNEL:
            return range(first, last + 1)
    raise ValueError(f'channels: {text!r} is not like 7 or "10-20", from 1 to {MAX_CHANNEL}')


def _imager(
    number: int,
    instruments: tuple[int, ...],
    satellites: tuple[int, ...],
    vapour: tuple[int, ...],
    *wavelengths: float,
) -> dict[str, Any]:
    return {
        "number": number,
        "instruments": instruments,
        "satellites": satellites,
        "error_k": 2.0,
        "range_k": (150, 350),
        "wavelengths_um": wavelengths,
        "water_vapour_channels": vapour,
    }


_INFRARED = {"range_k": (150, 350)}
_AMSUA_ERRORS = (3.0, 3.0, 2.0, 0.6, 0.3, 0.25, 0.25, 0.25, 0.3, 0.3, 0.4, 0.5, 0.8, 1.4, 3.5)
_ATMS_ERRORS = (*_AMSUA_ERRORS[:3], 1.0, 0.6, *[0.4] * 5, 0.5, 0.6, 0.7, 1.0, 1.6, 3.5, *[2.5] * 6)
_SEVIRI_UM = (0.635, 0.81, 1.64, 3.92, 6.25, 7.35, 8.7, 9.66, 10.8, 12.0, 13.4)
_THERMAL_UM = (3.9, 6.2, 6.9, 7.3, 8.5, 9.6, 10.4, 11.2, 12.3, 13.3)  # ABI's and AHI's 7 to 16
_ABI_UM = (0.47, 0.64, 0.865, 1.38, 1.61, 2.25, *_THERMAL_UM)
_AHI_UM = (0.47, 0.51, 0.64, 0.86, 1.6, 2.3, *_THERMAL_UM)
# For each of MWS's channels, ATMS's of the same or the nearest frequency. 229 GHz is a window.
_MWS_AS_ATMS = (1, 2, 3, 5, 6, 6, 6, *range(7, 23), 17)
_MWS_ERRORS = tuple(_ATMS_ERRORS[channel - 1] for channel in _MWS_AS_ATMS)
# NCEP's for a clear sky. It shuts out channel 7 with 300 K, which has channel 9's error here.
_GMI_ERRORS = (2.7, 3.7, 3.5, 4.5, 4.0, 3.8, 11.5, 5.0, 11.5, 5.0, 5.0, 2.5, 3.0)
# The numbers are RTTOV's, which ODB uses too.
SENSORS: dict[str, dict[str, Any]] = {
    "hirs": {"number": 0, "instruments": (605, 606, 607), "atovs_instruments": (0,)}
    | {"error_k": 1.0, "visible_channels": (20,), **_INFRARED},
    "amsua": {"number": 3, "instruments": (570,), "atovs_instruments": (3,)}
    | {"error_k": _AMSUA_ERRORS},
    "amsub": {"number": 4, "instruments": (574,), "atovs_instruments": (4,), "error_k": 3.0},
    "mhs": {"number": 15, "instruments": (203,), "atovs_instruments": (11,), "error_k": 2.5},
    "atms": {"number": 19, "instruments": (621,), "error_k": _ATMS_ERRORS},
    "mwts2": {"number": 72, "instruments": (954,), "error_k": _ATMS_ERRORS[2:15]},
    "mwhs2": {"number": 73, "instruments": (953,), "error_k": (3.5, *[2.5] * 14)},
    # 235 is Sentinel-5, which flies beside MWS and measures no brightness temperature.
    "mws": {"number": 78, "instruments": (233, 235), "error_k": _MWS_ERRORS},
    "gmi": {"number": 71, "instruments": (519,), "error_k": _GMI_ERRORS},
    "ssmi": {"number": 6, "instruments": (905,), "satellites": tuple(range(241, 249))}
    | {"error_k": 3.0, "scan_step": 4},
    "ssmis": {"number": 10, "instruments": (908,), "satellites": (249, 285, 286, 287)}
    | {"error_k": 3.0},
    "airs": {"number": 11, "instruments": (420,), "error_k": 1.0, **_INFRARED},
    "iasi": {"number": 16, "instruments": (221,), "error_k": 1.0, **_INFRARED}
    | {"wavenumbers_per_cm": (645, 0.25)},
    "cris": {"number": 27, "instruments": (620,), "error_k": 1.0, **_INFRARED},
    "mviri": _imager(20, (205,), (50, 51, 52, 53, 54, 58, 59), (2,), 0.7, 6.4, 11.5),
    "seviri": _imager(21, (207,), (55, 56, 57, 70), (5, 6), *_SEVIRI_UM),
    "goesimg": _imager(22, (615,), tuple(range(252, 260)), (3,), 0.65, 3.9, 6.6, 10.7, 12.0, 13.3),
    "mtsatimg": _imager(24, (294, 295), (171, 172), (3,), 0.73, 3.75, 6.75, 10.8, 12.0),
    "abi": _imager(44, (617,), (270, 271, 272, 273), (8, 9, 10), *_ABI_UM),
    "ahi": _imager(56, (297,), (173, 174), (8, 9, 10), *_AHI_UM),
}


class RadianceSettings(Section):
    """The sensors. A table changes a built-in sensor, or adds one."""

    sensors: dict[str, Sensor] = written({})

    @field_validator("sensors", mode="before")
    @classmethod
    def _over_the_built_in(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        for name in given:
            # The name ends a file's name.
            if name in GROUPS or not re.fullmatch(r"[a-z][a-z0-9]{0,15}", name):
                raise ValueError(
                    f"{name!r} cannot name a sensor; use up to 16 small letters and digits, "
                    f"and none of {', '.join(GROUPS)}"
                )
        return SENSORS | {
            name: SENSORS.get(name, {}) | row if isinstance(row, dict) else row
            for name, row in sorted(given.items())
        }
