"""`obs_seq.out`, read back with pydartdiags, and as text for what that lets pass."""

import json
import math
from collections import Counter
from datetime import date

import numpy as np
import pytest
from metpy import calc
from metpy.units import units
from pydartdiags.obs_sequence.obs_sequence import ObsSequence

from obstream.config import load_settings
from obstream.errors import UsageError
from obstream.model.codes import CodeType
from obstream.model.variables import Variable as V
from obstream.sinks.dart_data import sequence_data
from obstream.sinks.output.view import ProductView
from obstream.stream.replay import replay
from tests.support import products
from tests.support.exported import exported
from tests.support.real import DATA, needs_data
from tests.support.reports import amdar, elements, run, ship, synop, temp, when

SURFACE, STANDARD = 131072, 65536
LAND = {10004: 95000, 10051: 100900, 7030: 500, 7031: 502, 12103: 275.0, 11001: 270, 11002: 5.0}
DRIFT = {4086: [0, 1500], 5015: [0.0, 0.25], 6015: [0.0, -0.5]}
FEED = [
    synop(LAND, minutes=30),
    ship({10051: 101200, 12103: 283.0}, minutes=-60),
    amdar(minutes=10),
    temp(
        [(100000, SURFACE, 281.0), (50000, STANDARD, 250.0)],
        {10009: [98, 5500], 12103: [279.0, 240.0], **DRIFT},
        minutes=-5,
    ),
]


def product(folder, feed, *overrides):
    return run(folder, feed, 'output.formats=["cma","dart"]', *overrides).ecma().parent


def table(folder):
    return ObsSequence(str(folder / "obs_seq.out")).df


def one(data, name):
    (row,) = data[data.type == name].itertuples()
    return row


def left_out(folder):
    """Return the manifest's counts, having checked that they account for every active datum."""
    manifest = json.loads((folder / "manifest.json").read_text())
    active = sum(n["active"] for kind in manifest["data"].values() for n in kind.values())
    names = table(folder).type if "obs_seq.out" in manifest["files"] else []
    # The manifest counts an occultation's bending angles only.
    written = sum(name != "GPSRO_REFRACTIVITY" for name in names)
    assert written + sum(manifest["left_out"]["dart"].values()) == active
    return manifest["left_out"]["dart"]


def specific(dew_point, pressure):
    return calc.specific_humidity_from_dewpoint(pressure * units.Pa, dew_point * units.K).m


def assert_strict(folder):
    """Check what DART stops at, or misreads, and pydartdiags accepts."""
    head, *records = (folder / "obs_seq.out").read_text().split("OBS ")
    times, types = [], set()
    for key, record in enumerate(records, 1):
        lines = record.splitlines()
        links = [key - 1 or -1, key + 1 if key < len(records) else -1, -1]
        assert [int(lines[0]), *map(int, lines[3].split())] == [key, *links]
        assert [lines[4], lines[5], lines[7]] == ["obdef", "loc3d", "kind"]
        east, north, level, _ = map(float, lines[6].split())
        assert 0 <= east <= 2 * math.pi and abs(north) <= math.pi / 2 and level > -500
        seconds, days = map(int, lines[-2].split())
        assert 0 <= seconds < 86400 < days
        assert math.isfinite(float(lines[1])) and float(lines[2]) == 0 < float(lines[-1])
        times.append((days, seconds))
        types.add(lines[8].strip())
    assert times == sorted(times)
    lines = head.splitlines()
    assert {line.split()[0] for line in lines[3 : 3 + int(lines[2])]} == types
    assert lines[-3:] == ["observation", "Data QC", f"first: 1 last: {len(records)}"]


def assert_equals_active(folder):
    """Compare winds and temperatures with the active data, each way."""
    endings = {
        "U_WIND_COMPONENT": (V.U, V.U10M),
        "V_WIND_COMPONENT": (V.V, V.V10M),
        "TEMPERATURE": (V.TEMPERATURE, V.T2M),
    }
    view, written = ProductView.open(folder, load_settings(None, [])), table(folder)
    for ending, variables in endings.items():
        expected = []
        for batch in (batch for group in view.groups for batch in view.batches(group)):
            reports, data = batch.reports.take(batch.owner()), batch.data
            level = np.where(np.isin(reports.obs_type, (1, 4)), reports.altitude, data.level)
            columns = [
                reports.time + np.nan_to_num(data.time_shift).round().astype(int),
                reports.latitude + np.nan_to_num(data.latitude_shift),
                (reports.longitude + np.nan_to_num(data.longitude_shift)) % 360,
                *(level, data.value, data.final_error**2),
            ]
            active = (data.status == 1) & np.isin(data.variable, variables) & np.isfinite(level)
            expected.append(np.column_stack(columns)[active])
        rows = written[written.type.str.endswith(ending)]
        names = ["latitude", "longitude", "vertical", "observation", "obs_err_var"]
        seconds = rows.time.to_numpy("datetime64[s]").astype(int)
        wanted = np.concatenate(expected)
        wanted = wanted[np.argsort(wanted[:, 0], kind="stable")]
        np.testing.assert_array_equal(seconds, wanted[:, 0])
        difference = np.abs(rows[names].to_numpy(float) - wanted[:, 1:])
        assert (difference <= [1e-9, 1e-9, 1e-3, 1e-8, 1e-8]).all()


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return product(tmp_path_factory.mktemp("dart"), FEED)


def test_every_active_datum_is_there_in_a_form_that_dart_reads(mixed):
    assert_strict(mixed)
    assert_equals_active(mixed)
    assert left_out(mixed) == {}


def test_radians_days_seconds_and_variance(tmp_path):
    folder = product(tmp_path, [temp([(50000, STANDARD, 250.0)], {6001: -90.0, 5001: 45.0})])
    lines = (folder / "obs_seq.out").read_text().splitlines()
    place = [float(word) for word in lines[-5].split()]
    assert place == pytest.approx([1.5 * math.pi, math.pi / 4, 50000, 2], abs=1e-11)
    days = (date(2024, 1, 15) - date(1601, 1, 1)).days
    assert lines[-2].split() == ["43200", str(days)]
    assert float(lines[-1]) == pytest.approx(1.2**2)  # IFS's error at 500 hPa


def test_a_sonde_drifts_and_its_surface_height_is_a_pressure(mixed):
    data = table(mixed)
    height, ground = (
        one(data, f"RADIOSONDE_{n}") for n in ("GEOPOTENTIAL_HGT", "SURFACE_PRESSURE")
    )
    assert (height.observation, height.vertical) == pytest.approx((5500, 50000))
    assert (height.latitude, height.longitude) == pytest.approx((52.45, 13.6))
    assert str(height.time) == "2024-01-15 12:20:00"
    assert (ground.observation, ground.vertical, ground.vert_unit) == (100000, 98, "surface (m)")
    assert math.sqrt(ground.obs_err_var) == pytest.approx(4.3 * 9.81 * 1.225, rel=0.01)


def test_a_station_gives_its_own_pressure_and_specific_humidity(mixed):
    data = table(mixed)
    pressure, moisture = one(data, "LAND_SFC_PRESSURE"), one(data, "LAND_SFC_SPECIFIC_HUMIDITY")
    assert (pressure.observation, pressure.vertical, moisture.vertical) == (95000, 502, 500)
    assert moisture.observation == pytest.approx(specific(275, 95000), rel=0.005)
    error = (0.54 - 0.0015 * 280) * specific(280, 95000)  # IFS's model, times saturation
    assert math.sqrt(moisture.obs_err_var) == pytest.approx(error, rel=0.01)
    at_sea = one(data, "MARINE_SFC_PRESSURE")
    assert (at_sea.observation, at_sea.vertical) == (101200, 0)


@pytest.mark.parametrize("saturation", ["water", "mixed"])
def test_relative_humidity_aloft_is_converted(tmp_path, saturation):
    overrides = ('usage.humidity="relative"', f'humidity.saturation="{saturation}"')
    data = table(product(tmp_path, FEED[-1:], *overrides))
    written = data[data.type == "RADIOSONDE_SPECIFIC_HUMIDITY"].observation
    assert list(written) == pytest.approx([specific(279, 100000), specific(240, 50000)], rel=0.015)


def test_a_measurement_is_there_once_whatever_is_active(tmp_path, mixed):
    folder = product(tmp_path, FEED, 'usage.humidity="all"', 'usage.pressure="all"')
    assert list(table(folder).type) == list(table(mixed).type)
    assert left_out(folder) == {"other_form": 2, "sea_level_pressure": 1}


def test_rejected_values_are_absent(tmp_path):
    folder = product(tmp_path, [synop(LAND | {12101: 350.0})])
    names = {f"LAND_SFC_{n}" for n in ("PRESSURE", "U_WIND_COMPONENT", "V_WIND_COMPONENT")}
    assert set(table(folder).type) == names


def test_a_level_that_cannot_be_printed_is_left_out():
    data = [{"variable": V.TEMPERATURE, "value": 250.0, "level": level} for level in (5e4, 1e13)]
    batch, counts = products.report("EU1", CodeType.AMDAR, data), Counter()
    assert sequence_data(batch, load_settings().dart, counts)["level"].tolist() == [5e4]
    assert +counts == {"no_height": 1}


def test_values_are_corrected_for_bias(tmp_path):
    (tmp_path / "bias.csv").write_text("station,variable,bias\n10384,surface_pressure,-85\n")
    folder = product(tmp_path, FEED[:1], f'bias.files=["{tmp_path}/bias.csv"]')
    assert one(table(folder), "LAND_SFC_PRESSURE").observation == 95085


def test_altimeter_settings(tmp_path):
    data = table(product(tmp_path, FEED, 'dart.pressure="altimeter"'))
    assert not data.type.str.endswith("PRESSURE").any()
    setting = one(data, "LAND_SFC_ALTIMETER")
    station = calc.altimeter_to_station_pressure(setting.observation * units.hPa, 502 * units.m)
    assert station.m_as("hPa") == pytest.approx(950, abs=0.05)
    assert 0.5 < setting.obs_err_var < 1.5


def test_types_are_restricted_and_renamed(tmp_path):
    names = 'dart.rename={MARINE_SFC_TEMPERATURE="land_sfc_temperature"}'
    folder = product(tmp_path, FEED, 'dart.types=["*_sfc_temperature"]', names)
    assert list(table(folder).type) == ["LAND_SFC_TEMPERATURE"] * 2
    assert set(left_out(folder)) == {"type_not_wanted"}
    assert_strict(folder)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ('dart.types=["SONDE_*"]', "no type 'SONDE_"),
        ('dart.rename={SONDE="X"}', "no type 'SONDE'"),
        ('dart.rename={ACARS_TEMPERATURE="A B"}', "no DART name"),
        ('dart.rename={ACARS_TEMPERATURE="GPSRO_REFRACTIVITY"}', "further lines"),
    ],
)
def test_bad_names_are_refused(override, message):
    with pytest.raises(UsageError, match=message):
        load_settings(None, [override])


def test_no_file_is_written_without_data(tmp_path):
    folder = product(tmp_path, [amdar()], 'dart.types=["SAT_*"]')
    assert not (folder / "obs_seq.out").exists()
    assert left_out(folder) == {"type_not_wanted": 1}


def test_the_bytes_depend_on_neither_order_nor_ecma(tmp_path, mixed):
    alone = run(tmp_path, FEED[::-1], 'output.formats=["dart"]').ecma()
    assert not alone.exists()
    assert (alone.parent / "obs_seq.out").read_bytes() == (mixed / "obs_seq.out").read_bytes()


def test_export_from_an_ecma(tmp_path, mixed):
    exported(run(tmp_path, FEED).ecma().parent, "dart", tmp_path / "later")
    assert (tmp_path / "later/obs_seq.out").read_bytes() == (mixed / "obs_seq.out").read_bytes()


@needs_data
def test_real_files(tmp_path):
    names = ("aircraft/amda_144", "satellite/amv2_87", "satellite/amsa_55", "satellite/asca_139")
    files = [*(DATA / "gts").iterdir(), *(DATA / "bufr" / f"{name}.bufr" for name in names)]
    overrides = ['output.formats=["cma","dart"]', 'dart.types=["*"]']
    replay(files, tmp_path, load_settings(None, overrides), 1)
    causes, sources = set(), set()
    for folder in tmp_path.glob("*/main"):
        causes |= set(left_out(folder))
        if (folder / "obs_seq.out").exists():
            assert_strict(folder)
            assert_equals_active(folder)
            sources |= {name.split("_")[0] for name in table(folder).type}
    assert sources >= {"RADIOSONDE", "LAND", "MARINE", "AIRCRAFT", "SAT", "PROFILER", "GPSRO"}
    assert causes >= {"no_type_for_brightness_temperature", "no_type_for_bending_angle"}


def test_a_blacklisted_pressure_does_not_enter_the_humidity(tmp_path):
    rule = '[[blacklist]]\nstations = ["10384"]\nvariables = ["surface_pressure"]\n'
    (tmp_path / "list.toml").write_text(rule)
    feed = [synop(LAND | {10004: 92000, 10051: None})]
    data = table(product(tmp_path, feed, f'blacklist.files=["{tmp_path}/list.toml"]'))
    assert "LAND_SFC_PRESSURE" not in set(data.type)
    standard = calc.height_to_pressure_std(500 * units.m).m_as("Pa")
    moisture = one(data, "LAND_SFC_SPECIFIC_HUMIDITY").observation
    assert moisture == pytest.approx(specific(275, standard), rel=0.005)


def test_an_occultation_gives_refractivity_between_other_groups_data(tmp_path):
    head = [(1007, 3), *when().items(), (33039, 0), (5001, 10.0), (6001, 20.0), (10035, 6370000)]
    ray = [(5001, 10.5), (6001, -20.0), (2121, 0), (7040, 6373000), (15037, 0.01), (33007, 100)]
    level = [(7007, 1500), (15036, 250.0), (8023, 13), (15036, 2.0), (8023, None)]
    folder = product(tmp_path, [*FEED, elements(*head, *ray, *level, category=3)])
    assert_strict(folder)
    row = one(table(folder), "GPSRO_REFRACTIVITY")
    assert (row.observation, row.obs_err_var, row.vert_unit) == (250, 4, "height (m)")
    assert (row.latitude, row.longitude, row.vertical) == pytest.approx((10.5, 340, 1500))
    lines = f"\ngpsroref{row.obs_num:8}\n{'0.0 ' * 6}GPSREF\n"
    assert lines in (folder / "obs_seq.out").read_text()
    assert left_out(folder) == {"no_type_for_bending_angle": 1}
