"""NAMJO. The indices are those of the IFS's yomcosjo: U 1, H2 6, T 7, Z 8, PS 16, Q 19, APD 27."""

import tomllib

import numpy as np
import pytest

from obstream import UsageError, load_settings
from obstream.config.show import toml_value
from obstream.handlers.arrival.satellite.radiances.reader import channel_errors
from obstream.model.codes import CodeType, ObsType
from obstream.model.codes import Variable as V
from obstream.tools.namelists import convert
from tests.support.departures import ALONE, UNIT_SPREAD, flags, report, screen


@pytest.fixture
def namjo(tmp_path):
    def run(body, group="NAMJO"):
        (tmp_path / "fort.4").write_text(f"&{group}\n{body}\n/\n")
        result = convert([tmp_path / "fort.4"])
        return load_settings(tomllib.loads(result.toml())), "".join(result.lost)

    return run


def passive(settings):
    return {rule.types[0]: rule.paired_variables for rule in settings.usage.rules}


def column(size, *used):
    return ",".join("0" if index in used else "-1" for index in range(1, size + 1))


@pytest.mark.parametrize("group", ["NAMJO", "NAMCOSJO"])
@pytest.mark.parametrize("span", ["1:{}", "1"])
def test_harmonies_choice_of_variables(namjo, group, span):
    used = {1: (27, 1, 2, 8, 16, 27), 2: (25, 1, 2, 7), 5: (25, 1, 7, 19), 7: (25, 13), 13: (44, 5)}
    lines = [f"NOTVAR({span.format(row[0])},{t})={column(*row)}," for t, row in used.items()]
    settings, lost = namjo("\n".join(["LQSCATT=.TRUE., LTC=.FALSE.,", *lines]), group)
    off = passive(settings)
    assert not lost
    assert set(off) == {ObsType.SYNOP, ObsType.AIREP, ObsType.TEMP, ObsType.SATEM}
    assert off[ObsType.SYNOP] >= {V.T2M, V.RH2M, V.DEW_POINT_2M, V.SPECIFIC_HUMIDITY}
    assert not off[ObsType.SYNOP] & {V.U10M, V.V10M, V.SURFACE_PRESSURE, V.ZENITH_DELAY}
    assert off[ObsType.TEMP] >= {V.GEOPOTENTIAL, V.RELATIVE_HUMIDITY, V.T2M, V.U10M}
    assert not off[ObsType.TEMP] & {V.U, V.V, V.TEMPERATURE, V.SPECIFIC_HUMIDITY}
    assert V.SPECIFIC_HUMIDITY in off[ObsType.AIREP]
    assert V.BRIGHTNESS_TEMPERATURE not in off[ObsType.SATEM]


@pytest.mark.parametrize(
    ("body", "off"),
    [
        ("NOTVAR(7,2)=-1", {2: {V.TEMPERATURE}}),
        ("NOTVAR(19,5)=-1, NOTVAR(7,2)=-1", {2: {V.TEMPERATURE}, 5: {V.SPECIFIC_HUMIDITY}}),
        ("notvar( 7, 5 )=2*-1, NOTVAR(16,5)=0", {5: {V.TEMPERATURE, V.GEOPOTENTIAL}}),
        ("NOTVAR(27,1)=-1, NOTVAR(7,1)=-1,0", {1: {V.ZENITH_DELAY, V.TEMPERATURE}}),
        ("NOTVAR(7,2:3)=-1,-1", {2: {V.TEMPERATURE}, 3: {V.TEMPERATURE}}),
        ("NOTVAR(8,1)=-1", {1: {V.GEOPOTENTIAL, V.SURFACE_PRESSURE}}),
        ("NOTVAR(8,1)=0, NOTVAR(16,1)=-1", {}),
        ("NOTVAR(6,1)=-1", {1: {V.RH2M, V.DEW_POINT_2M, V.SPECIFIC_HUMIDITY}}),
    ],
)
def test_single_switches(namjo, body, off):
    settings, lost = namjo(body)
    assert (passive(settings), lost) == (off, "")


def test_limits_that_all_types_share(namjo):
    settings, lost = namjo("RBGQC(1:2,1:10,3)=20*20., RBGQC(8,1:10,1:3)=10*9.,10*16.,10*30.")
    limits = settings.screening.aladin
    assert not lost
    assert (limits.wind, limits.height) == ((9, 16, 20), (9, 16, 30))
    assert limits.temperature == (9, 16, 25)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("NOTVAR(18,5)=-1", "48r1"),
        (f"NOTVAR(1,5)={column(25, 1, 7, 18)}", "48r1"),
        ("NOTVAR(7,5)=2", "0 or -1"),
        ("NOTVAR=0,-1", "0 or -1"),
        ("RBGQC(18,5,3)=20.", "48r1"),
        ("RBGQC(7,5,3)=1.", "must not fall"),
        ("ROERR_RAD1C(3:4,5)=1.,2.", "by sensor"),
        ("ROERR_RAD1C(3,5)='high'", "give numbers"),
        ("ROERR_RAD1C(3,5)=-1.", "greater than 0"),
        ("RBGQC(7,5,4)=20.", "flag 1 to 3"),
        ("RBGQC(8,1:10,3)=10*1.", "must not fall"),
    ],
)
def test_what_is_not_sure_changes_nothing(namjo, body, reason):
    settings, lost = namjo(body)
    assert settings == load_settings()
    assert reason in lost


@pytest.mark.parametrize("indices", ["0,1", "1,0", "-1:3,1"])
def test_indices_count_from_one(namjo, indices):
    with pytest.raises(UsageError, match="count from 1"):
        namjo(f"NOTVAR({indices})=-1")


def test_limits_by_type_decide_the_flags_of_section_7_3(tmp_path):
    """The flag counts the limits that the squared departure over its variance exceeds."""
    body = "RBGQC(7,2,1:3)=4.,6.,8., RBGQC(1,5,3)=17., RBGQC(1:2,6,1)=2*1."
    (tmp_path / "fort.4").write_text(f"&NAMJO {body} /")
    rules = convert([tmp_path / "fort.4"]).tree["screening"]["aladin"]["rules"]
    levels = {500: {"temperature": 2.9, "u": 4.2, "v": 4.2}}
    feed = [report(levels, code) for code in (CodeType.AMDAR, CodeType.TEMP_LAND)]
    assert flags(screen(feed, *UNIT_SPREAD, ALONE)) == [0, 2, 2, 0, 2, 2]
    done = screen(feed, *UNIT_SPREAD, ALONE, f"screening.aladin.rules={toml_value(rules)}")
    assert flags(done) == [3, 2, 2, 0, 3, 3]


def test_a_pressure_has_the_limits_of_the_geopotential(namjo):
    settings, lost = namjo("RBGQC(8,1,3)=30., RBGQC(8,4,3)=30., RBGQC(16,4,1)=5.")
    assert not lost
    assert [(r.types, r.variables, r.limits) for r in settings.screening.aladin.rules] == [
        ((1, 4), (V.GEOPOTENTIAL, V.SURFACE_PRESSURE), (12.25, 25, 30)),
        ((4,), (V.SURFACE_PRESSURE,), (5, 25, 30)),
    ]


def test_errors_by_sensor_and_channel(namjo):
    iasi = ", ".join(f"ROERR_RAD1C(16,{channel})=4.0" for channel in range(2701, 8461, 12))
    settings, lost = namjo(
        f"{iasi},\nroerr_rad1c( 0, 4:5 )=0.4,0.6, ROERR_RAD1C(3,5)=0.35, ROERR_RAD1C(3,17)=2.,\n"
        "RBGQC_RAD1C(16,8461,1:3)=9.,16.,25., RBGQC_RAD1C(0,4,3)=12."
    )
    sensors = settings.radiances.sensors
    assert not lost
    for name, channels, errors in (
        ("iasi", [2700, 2701, 8449, 8461], [1, 4, 4, 1]),
        ("hirs", [3, 4, 5, 6], [1, 0.4, 0.6, 1]),
        ("amsua", [5, 6, 16, 17, 18], [0.35, 0.25, np.nan, 2, np.nan]),
    ):
        given = channel_errors(np.array(channels), sensors[name])
        assert given == pytest.approx(errors, nan_ok=True)
