"""COSMO's allowances and its check of water vapour, with the figures of the COSMO model 5.4b."""

from math import exp, hypot

import numpy as np
import pytest

from obstream.model.codes import CodeType
from obstream.model.flags import Status
from tests.support.departures import ALONE, reasons, report, screen

COSMO, FG = ("screening.method='cosmo'", ALONE), "FIRST_GUESS"
VAPOUR = "screening.cosmo.water_vapour=true"


@pytest.mark.parametrize(
    ("code", "tendency", "threshold"),
    [
        (CodeType.LAND_MANUAL, -1000, 1000),
        (CodeType.LAND_MANUAL, 0, 400),
        (CodeType.DRIBU, 500, 700),
        (CodeType.DRIBU, None, 450),
    ],
)
def test_a_pressures_threshold_grows_by_0_6_of_its_tendency(code, tendency, threshold):
    given = {} if tendency is None else {"pressure_tendency": (np.nan, tendency)}
    feed = [
        report({1000: {"surface_pressure": share * threshold, **given}}, code)
        for share in (0.99, -1.01)
    ]
    done = screen(feed, *COSMO, "screening.cosmo.pressure_tendency=true")
    assert reasons(done)[:: 1 + len(given)] == ["-", FG]


# The layer from 900 to 890 hPa is 92 m deep, so the standard atmosphere cools by 0.6 K in it.
@pytest.mark.parametrize(
    ("warming", "factor"),
    [
        (-0.7, 1),
        (0, 1 + 0.25 * (1 + 0.6 / 1.6)),
        (2, 1 + 0.25 * (1 + 2.6 / 3.6) + 0.2 * 2 * (1 + 2 / 92 / 0.05)),
    ],
)
def test_a_humiditys_threshold_grows_at_both_ends_of_a_stable_layer(warming, factor):
    threshold = 3.1 * hypot(0.1 * factor, 0.05)

    def judged(share, *overrides):
        humidity = {"relative_humidity": share * threshold}
        profile = {900: 280, 890: 280 + warming, 800: 270}
        levels = {hpa: {"temperature": (0, kelvin), **humidity} for hpa, kelvin in profile.items()}
        single = "screening.cosmo.multi_level=false"
        return reasons(screen([report(levels, error=0.05)], *COSMO, single, *overrides))[1::2]

    beyond = FG if factor > 1 else "-"
    assert judged(0.99, "screening.cosmo.inversions=true") == ["-", "-", beyond]
    assert judged(1.01, "screening.cosmo.inversions=true") == [FG] * 3
    assert judged(0.99) == [beyond] * 3


def sonde(departure, km=0.0, **header):
    """Air at 0 °C that could hold 28 kg/m², of which the first guess has 11.7."""
    humidity = (departure / 28, (11.7 + departure) / 28)
    level = {"temperature": (0, 273.16), "relative_humidity": humidity, "specific_humidity": None}
    levels = dict.fromkeys(np.geomspace(900, 437, 12), level)
    return report(
        levels, error=0.1, **{"identity": f"S{km}", "latitude": 45 + km / 111.2, "time": 0} | header
    )


def antenna(departure, km, **header):
    levels = {1000: {"zenith_delay": 0.0, "water_vapour": None}}
    made = report(
        levels, CodeType.GROUND_GNSS, identity="G", time=0, latitude=45 + km / 111.2, **header
    )
    made.data.first_guess_departure[1] = departure
    return made


def is_rejected(feed, cuts=()):
    """Return whether the first sonde has lost all its humidity; it must keep all else."""
    verdicts = reasons(screen(feed, *COSMO, VAPOUR, cuts=cuts))[:36]
    assert verdicts in (["-"] * 36, ["-", "BUDDY", "BUDDY"] * 12)
    return "BUDDY" in verdicts


def test_a_lone_sonde_as_in_figure_6_5():
    """Station 60571 has 5.6 mm against 11.7, and a threshold of 5.2: 1 mm and 0.15 of 28."""
    assert is_rejected([sonde(5.6 - 11.7)])
    assert [is_rejected([sonde(d)]) for d in (-5.3, -5.1, 5.1, 5.3)] == [True, False, False, True]
    assert set(reasons(screen([sonde(5.6 - 11.7)], *COSMO))) == {"-"}


@pytest.mark.parametrize(
    ("neighbour", "weight"),
    [
        (sonde(-5, 76.36), 2 / exp(1)),
        (sonde(-5, 76.36, time=3600), 1 / exp(1)),
        (antenna(-5, 34.36), 2 / exp(1)),
        (antenna(-5, 34.36, altitude=600.0), 0),
        (sonde(-5, 280), 0),
        (sonde(-5, 10, identity="S0.0"), 0),
    ],
)
def test_a_neighbour_moves_the_first_guess_and_the_threshold(neighbour, weight):
    # These sondes end at 437 hPa, and so see 96 % of the column.
    from_sonde = neighbour.reports.code_type[0] == CodeType.TEMP_LAND
    weight, departure = (0.956 * weight, -5) if from_sonde else (weight, 0.956 * -5)
    correction = departure * weight**2 / (1 + weight**2)
    threshold = 5.2 * (1 - 0.2 * weight**2 / 5) + 0.5 * abs(correction)
    for side in (-1, 1):
        for share, rejected in ((0.98, False), (1.02, True)):
            feed = [sonde(correction + side * share * threshold), neighbour]
            assert is_rejected(feed) == is_rejected(feed, cuts=(1,)) == rejected


def test_rejected_data_and_reports_without_humidity_have_no_say():
    doubted = antenna(-9, 1)
    doubted.data.status[0] = Status.REJECTED
    dry = report({500: {"temperature": 0.0}}, identity="D")
    assert is_rejected([sonde(-6.1), doubted, dry], cuts=(1, 2))
    assert not is_rejected([sonde(-6.1), antenna(-9, 1), dry], cuts=(1, 2))
    assert reasons(screen([dry, sonde(-6.1)], *COSMO, VAPOUR, cuts=(1,))).count("BUDDY") == 24
