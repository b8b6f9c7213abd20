"""Against the standard library's calendar."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obstream.model import times

NOON_MS = 1_541_160_000_000  # 2018-11-02 12:00 UTC
FIRST_S, LAST_S = -2_208_988_800, 4_133_980_799  # of 1900 and of 2100


def from_calendar(*fields):
    return times.from_calendar(*(np.array([field], float) for field in fields))[0]


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(FIRST_S, LAST_S))
def test_every_form_of_a_time(seconds):
    moment = datetime.fromtimestamp(seconds, UTC)
    assert times.moment(seconds) == moment
    assert from_calendar(*moment.timetuple()[:6]) == seconds
    assert times.packed(seconds) == (int(f"{moment:%Y%m%d}"), int(f"{moment:%H%M%S}"))
    assert times.iso(seconds * 1000) == f"{moment:%Y-%m-%dT%H:%M:%SZ}"


@pytest.mark.parametrize(
    "fields",
    [
        (2019, 2, 29, 0, 0, 0), (1900, 2, 29, 0, 0, 0), (2020, 4, 31, 0, 0, 0),
        (2020, 13, 1, 0, 0, 0), (2020, 0, 1, 0, 0, 0), (2020, 1, 0, 0, 0, 0),
        (2020, 1, 1, 24, 1, 0), (2020, 1, 1, 0, 60, 0), (2020, 1, 1, 0, 0, 61),
        (25, 1, 1, 0, 0, 0), (2100, 12, 31, 24, 0, 0),
        (np.nan, 1, 1, 0, 0, 0), (2020, 1, 1, 0, np.nan, 0),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("error")
def test_times_that_do_not_exist(fields):
    assert np.isnan(from_calendar(*fields))


@pytest.mark.parametrize("clock", [(24, 0, 0), (23, 59, 60)])
def test_hour_24_and_a_leap_second_are_the_next_midnight(clock):
    assert from_calendar(2016, 12, 31, *clock) == datetime(2017, 1, 1, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        *("2018-11-02T12:00Z", " 2018-11-02t12:00:00z\n", "2018-11-02 12:00", "20181102T120000Z"),
        *("2018-11-02T13:30+01:30", "2018110212", "201811021200", "20181102120000"),
    ],
)
def test_parse(text):
    assert times.parse_ms(text) == NOON_MS


def test_milliseconds():
    assert times.parse_ms("2018-11-02T12:00:00.250Z") == NOON_MS + 250
    assert times.iso(NOON_MS + 250) == "2018-11-02T12:00:00.250Z"


@pytest.mark.parametrize("text", ["", "noon", "02/11/2018", "2018-02-30", "2018110225"])
def test_what_is_no_time(text):
    with pytest.raises(ValueError, match="is no time; write it like"):
        times.parse_ms(text)
