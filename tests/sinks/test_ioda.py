"""The IODA files, as h5py reads them."""

import json
import re

import h5py
import numpy as np
import pytest
import yaml
from metpy import calc
from metpy.units import units

from obstream.config import load_settings
from obstream.formats.ioda.file import IodaFile
from obstream.formats.ioda.selection import Locations
from obstream.model.batch import Batch
from obstream.model.codes import CodeType as C
from obstream.model.codes import Variable as V
from obstream.sinks.output.view import ProductView
from obstream.stream.replay import replay
from obstream.tools.export import export_product
from tests.support.products import CYCLE_S, product, report
from tests.support.radiances import mhs_scan, ssmi
from tests.support.real import DATA, needs_data
from tests.support.reports import ACTIVE, PASSIVE, REJECTED, amdar, run, ship, synop, temp

BOTH = 'output.formats=["cma", "ioda"]'
G = 9.80665
STATION = {10004: 100000, 10051: 100600, 7031: 50, 12103: 275.0, 11001: 270, 11002: 5.0}
LEVELS = [(100000, 131072, 281.0), (85000, 65536, 272.0), (50000, 65536, 250.0)]
DRIFT = {4086: [0, 300, 1200], 5015: [0, 0.01, 0.1], 6015: [0, -0.02, -0.2]}
# The CMA's variables, by IODA's names.
NUMBERS = {
    "airTemperature": (2, 39),
    "specificHumidity": (7,),
    "relativeHumidity": (29, 58),
    "windEastward": (3, 41),
    "windNorthward": (4, 42),
    "stationPressure": (110,),
    "pressureReducedToMeanSeaLevel": (110,),
    "geopotentialHeight": (1,),
    "zenithTotalDelay": (128,),
    "bendingAngle": (162,),
    "brightnessTemperature": (119,),
}


def read(path):
    """Return every variable by its name, with NaN for missing. Errors have the prefix "error"."""
    table = {}
    with h5py.File(path) as file:
        for group, prefix in (("MetaData", ""), ("ObsValue", ""), ("ObsError", "error ")):
            for name, variable in file[group].items():
                if h5py.check_string_dtype(variable.dtype):
                    table[name] = variable.asstr()[:].tolist()
                else:
                    missing = variable[:] == variable.attrs["_FillValue"]
                    table[prefix + name] = np.where(missing, np.nan, variable[:].astype(float))
        for name, marks in file["PreQC"].items():
            assert np.array_equal(marks[:] == 0, np.isfinite(table[name]))
            assert np.array_equal(marks[:] == 0, table[f"error {name}"] > 0)
        if "Channel" in file:
            table["Channel"] = file["Channel"][:].tolist()
    return table


def left_out(folder):
    return json.loads((folder / "manifest.json").read_text())["left_out"]["ioda"]


def dictated(tmp_path, reports, *settings):
    folder = product(tmp_path, reports)
    export_product(folder, ["ioda"], None, load_settings(None, settings))
    return folder


def made(tmp_path, feed, *settings):
    return run(tmp_path, feed, BOTH, *settings).ecma().parent


def feed():
    scan = mhs_scan(np.array([[250.0, 251, np.nan, 253, 254], [260, 261, np.nan, 263, 400]]))
    sea = ship({10051: 101000})
    return [synop(STATION), sea, amdar(minutes=-20), temp(LEVELS, DRIFT), scan]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return made(tmp_path_factory.mktemp("ioda"), feed())


def test_each_space_has_a_file_in_jedis_layout(folder):
    spaces = ["aircraft", "mhs_metop-b", "sfc", "sfcship", "sondes"]
    assert sorted(path.name for path in folder.glob("*.nc")) == [f"ioda_{s}.nc" for s in spaces]
    for path in folder.glob("*.nc"):
        with h5py.File(path) as file:
            assert file["Location"].attrs["CLASS"] == b"DIMENSION_SCALE"
            assert list(file.attrs["_ioda_layout"]) == ["ObsGroup"]
            time = file["MetaData/dateTime"]
            assert time.dtype == "i8"
            assert list(time.attrs["units"]) == ["seconds since 1970-01-01T00:00:00Z"]
            assert list(file["ObsValue"]) == list(file["ObsError"]) == list(file["PreQC"])
            types = {"ObsValue": ["f4"], "ObsError": ["f4"], "PreQC": ["i4"]}
            for group, allowed in (types | {"MetaData": ["f4", "i4", "i8", "O"]}).items():
                for variable in file[group].values():
                    assert variable.dtype in allowed
                    assert "_FillValue" in variable.attrs
                    assert variable.dims[0][0].name == "/Location"


def test_a_station_is_one_location_with_one_pressure(folder):
    sfc = read(folder / "ioda_sfc.nc")
    assert sfc["stationIdentification"] == ["10384"]
    wanted = {"dateTime": CYCLE_S, "stationElevation": 48, "height": 50, "airTemperature": 280}
    wanted |= {"stationPressure": 100000, "windEastward": 5, "windNorthward": 0}
    assert {name: sfc[name][0] for name in wanted} == pytest.approx(wanted, abs=1e-4)
    assert np.isnan(sfc["pressureReducedToMeanSeaLevel"]).all()
    sea = read(folder / "ioda_sfcship.nc")
    assert (sea["longitude"], sea["pressureReducedToMeanSeaLevel"]) == (330, 101000)
    assert np.isnan(sea["stationPressure"]).all()


def test_a_sounding_has_a_location_a_level_where_the_balloon_was(folder):
    sondes = read(folder / "ioda_sondes.nc")
    assert sondes["pressure"].tolist() == [100000, 85000, 50000]
    assert sondes["airTemperature"].tolist() == [281, 272, 250]
    assert (sondes["dateTime"] - CYCLE_S).tolist() == [0, 300, 1200]
    assert sondes["latitude"] == pytest.approx([52.2, 52.21, 52.3])
    assert sondes["longitude"] == pytest.approx([14.1, 14.08, 13.9])
    assert len(set(sondes["sequenceNumber"])) == 1


def test_an_aircraft_has_the_pressure_of_its_flight_level(folder):
    aircraft = read(folder / "ioda_aircraft.nc")
    assert aircraft["pressure"] == pytest.approx([26436], abs=2)  # ICAO's table, at 10 km
    assert (aircraft["height"], aircraft["dateTime"]) == (10000, CYCLE_S - 1200)


def test_a_pixel_has_every_channel_and_no_rejected_value(folder):
    mhs = read(folder / "ioda_mhs_metop-b.nc")
    by_channel = dict(zip(mhs["Channel"], mhs["brightnessTemperature"].T.tolist(), strict=True))
    assert list(by_channel) == [1, 2, 3, 4, 5]
    assert by_channel[4] == [253, 263]
    assert np.isnan([*by_channel[3], by_channel[5][1]]).all()
    assert mhs["sensorScanPosition"].tolist() == [1, 2]
    wanted = {"sensorZenithAngle": 33.5, "solarZenithAngle": 70, "sensorAzimuthAngle": 101.5}
    assert {name: mhs[name][0] for name in wanted} == wanted


def test_a_conical_scanner_gets_the_zenith_angles_that_it_does_not_send(tmp_path):
    table = read(made(tmp_path, [ssmi()]) / "ioda_ssmi_f15.nc")
    assert table["sensorZenithAngle"] == pytest.approx([53.1])
    # At 10 N the sun has a declination of -21.2 degrees, and is 17.7 degrees past noon.
    assert table["solarZenithAngle"] == pytest.approx([35.7], abs=0.3)


def assert_equal_to_the_active_data(folder):
    """Compare each datum's variable, value, error, time and position with the ECMA's."""
    ours, theirs = [], []
    for path in folder.glob("ioda_*.nc"):
        table = read(path)
        for name in NUMBERS.keys() & table.keys():
            at, scale = np.nonzero(np.isfinite(table[name])), G if 1 in NUMBERS[name] else 1
            columns = [np.full(len(at[0]), NUMBERS[name][0])]
            columns += [table[name][at] * scale, table[f"error {name}"][at] * scale]
            columns += [table[key][at[0]] for key in ("dateTime", "latitude", "longitude")]
            ours.append(np.column_stack(columns))
    view = ProductView.open(folder, load_settings(None, []))
    for batch in (batch for group in view.ecmas for batch in view.batches(group)):
        data = batch.data
        time, latitude, longitude = (
            batch.spread(getattr(batch.reports, key)) + np.nan_to_num(getattr(data, f"{key}_shift"))
            for key in ("time", "latitude", "longitude")
        )
        columns = [data.value, data.final_error, time, latitude, longitude % 360]
        for numbers in set(NUMBERS.values()):
            rows = np.column_stack([np.full(len(data), numbers[0]), *columns])
            theirs.append(rows[np.isin(data.variable, numbers) & (data.status == ACTIVE)])
    ours, theirs = np.concatenate(ours), np.concatenate(theirs)
    assert len(ours) == len(theirs) > 0
    for number in np.unique(theirs[:, 0]):
        mine, wanted = (rows[rows[:, 0] == number] for rows in (ours, theirs))
        mine, wanted = (r[np.lexsort(r.astype("f4").T[[1, 5, 4]])] for r in (mine, wanted))
        np.testing.assert_allclose(mine, wanted, rtol=1e-6)
        assert np.array_equal(mine[:, 3], wanted[:, 3])


def test_values_and_errors_are_the_active_datas(folder):
    assert_equal_to_the_active_data(folder)
    assert left_out(folder) == {}


def test_the_same_reports_give_the_same_bytes_without_an_ecma(folder, tmp_path):
    again = run(tmp_path, feed()[::-1], 'output.formats=["ioda"]').ecma().parent
    assert not list(again.glob("ECMA.*"))
    for path in folder.glob("*.nc"):
        assert (again / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("seed", range(3))
def test_the_bytes_do_not_depend_on_the_pieces(tmp_path, seed):
    random, length = np.random.default_rng(seed), 700
    pairs = random.uniform(1, 300, (2, length, 200)).astype("f4")
    names = random.choice(["", "A", "Köln"], length).astype(object)
    for file, cuts in (("whole", []), ("cut", np.unique(random.integers(1, length, 6)))):
        with IodaFile(tmp_path / file, length, np.arange(1, 201)) as out:
            for rows in np.split(np.arange(length), cuts):
                meta = {"dateTime": rows, "stationIdentification": names[rows]}
                out.append(meta, {"brightnessTemperature": pairs[:, rows]})
    assert (tmp_path / "cut").read_bytes() == (tmp_path / "whole").read_bytes()
    table = read(tmp_path / "cut")
    assert np.array_equal(table["brightnessTemperature"], pairs[0])
    assert table["stationIdentification"] == names.tolist()


def test_each_location_gets_its_reports_text_from_latin_1():
    owner, rows = np.array([0, 0, 0, 2]), np.arange(4)
    at = Locations("sondes", "sondes", Batch(), np.array([0, 0, 1, 2]), rows, owner, rows)
    assert at.texts(np.array([b"K\xf6ln", b"A", b""])).tolist() == ["Köln", "Köln", ""]


def test_a_measurement_that_is_active_in_several_forms_is_written_once(tmp_path):
    sonde = temp(LEVELS[1:], {12103: [265.0, 240.0]})
    folder = made(tmp_path, [synop(STATION), sonde], 'usage.humidity="all"', 'usage.pressure="all"')
    assert np.isnan(read(folder / "ioda_sfc.nc")["pressureReducedToMeanSeaLevel"]).all()
    sondes = read(folder / "ioda_sondes.nc")
    assert np.isfinite(sondes["specificHumidity"]).all()
    assert np.isnan(sondes["relativeHumidity"]).all()
    assert left_out(folder) == {"other_form": 3}


def test_the_humidity_at_2_m_can_be_specific(tmp_path):
    sfc = read(made(tmp_path, [synop(STATION)], 'ioda.surface_humidity="specific"') / "ioda_sfc.nc")
    wanted = calc.specific_humidity_from_dewpoint(1000 * units.hPa, 275 * units.K).m_as("kg/kg")
    assert sfc["specificHumidity"] == pytest.approx([wanted], rel=0.003)
    assert 0.05 < sfc["error specificHumidity"][0] / wanted < 0.3
    assert np.isnan(sfc["relativeHumidity"]).all()


def test_what_is_not_active_is_neither_a_value_nor_a_coordinate(tmp_path):
    data = [
        {"variable": V.TEMPERATURE, "value": 250.0, "level": 50000},
        {"variable": V.GEOPOTENTIAL, "value": 99999.0, "level": 50000, "status": REJECTED},
        {"variable": V.SPECIFIC_HUMIDITY, "level": 50000, "status": PASSIVE},
    ]
    flight = report("EU1", C.AMDAR, [{"variable": V.TEMPERATURE, "status": REJECTED}])
    folder = dictated(tmp_path, [report("10393", C.TEMP_LAND, data), flight])
    assert [path.name for path in folder.glob("*.nc")] == ["ioda_sondes.nc"]
    sondes = read(folder / "ioda_sondes.nc")
    assert sondes["airTemperature"] == [250]
    assert np.isnan([sondes[n] for n in ("height", "geopotentialHeight", "specificHumidity")]).all()


def test_a_bias_is_taken_off_and_what_has_no_place_is_counted(tmp_path):
    warm = {"variable": V.TEMPERATURE, "value": 250.0, "bias": 0.5}
    data = [warm, warm, {"variable": V.VERTICAL_SPEED}, {"variable": V.U, "final_error": np.nan}]
    folder = dictated(tmp_path, [report("EU1", C.AMDAR, data)])
    assert read(folder / "ioda_aircraft.nc")["airTemperature"] == [249.5]
    assert left_out(folder) == {"no_error": 1, "no_ioda_variable": 1, "repeated": 1}


@pytest.mark.parametrize("channel", [0, -3, np.nan, 3e9])
@pytest.mark.parametrize("others", [0, 1])
def test_a_radiance_without_a_channel_is_left_out(tmp_path, channel, others):
    data = [
        {"variable": V.BRIGHTNESS_TEMPERATURE, "coordinate": 3, "level": number, "value": value}
        for number, value in [(1, 250.0)] * others + [(channel, 200.0)]
    ]
    folder = dictated(tmp_path, [report("209", C.RADIANCE, data, sensor=b"amsua")])
    assert left_out(folder) == {"no_channel": 1}
    written = [read(path)["brightnessTemperature"] for path in folder.glob("*.nc")]
    assert [values[np.isfinite(values)].tolist() for values in written] == [[250]] * others


def test_a_level_by_height_gets_a_marked_pressure(tmp_path):
    wind = [{"variable": v, "coordinate": 2, "level": 3000.0} for v in (V.U, V.V)]
    profiler = read(dictated(tmp_path, [report("1", C.PROFILER, wind)]) / "ioda_profiler.nc")
    assert profiler["pressure"] == pytest.approx([70109], abs=2)  # ICAO's table
    assert (profiler["height"], profiler["pressureFromHeight"]) == (3000, 1)


def test_a_cell_has_the_wind_that_is_nearer_to_the_first_guess(tmp_path):
    def cell(latitude, departures):
        data = [
            {"variable": variable, "value": value, "coordinate": 4, "level": rank}
            | {"first_guess_departure": departure}
            for rank, value, departure in zip((1, 2), (5.0, -5.0), departures, strict=True)
            for variable in (V.AMBIGUOUS_U, V.AMBIGUOUS_V)
        ]
        return report("4", C.ASCAT, data, latitude)

    folder = dictated(tmp_path, [cell(1, (9, -1)), cell(2, (1, -9)), cell(3, (np.nan, np.nan))])
    assert read(folder / "ioda_scatwind.nc")["windEastward"].tolist() == [-5, 5, 5]
    assert left_out(folder) == {"other_ambiguity": 4, "other_ambiguity_without_first_guess": 2}


def test_an_occultation_lies_at_its_tangent_points(tmp_path):
    angle = {"variable": V.BENDING_ANGLE, "value": 0.01, "coordinate": 2, "level": 6_380_000}
    angle |= {"second_level": 6_370_000, "latitude_shift": 0.5, "longitude_shift": -11.0}
    profile = report("3", C.OCCULTATION, [angle], altitude=40.0)
    folder = dictated(tmp_path, [profile], 'ioda.occultations="refractivity"')  # it has none
    table = read(folder / "ioda_gnssro.nc")
    wanted = {"impactParameterRO": 6_380_000, "impactHeightRO": 9960, "geoidUndulation": 40}
    wanted |= {"earthRadiusCurvature": 6_370_000, "latitude": 50.5, "longitude": 359}
    assert {name: table[name][0] for name in wanted} == wanted


@needs_data
def test_an_occultation_can_be_refractivity_instead(tmp_path):
    settings = load_settings(None, [BOTH, 'ioda.occultations="refractivity"'])
    replay([DATA / "gts"], tmp_path, settings, 1)
    (path,) = tmp_path.glob("*/main/ioda_gnssro.nc")
    table = read(path)
    assert np.isnan(table["bendingAngle"]).all()
    assert left_out(path.parent)["other_form"] > 100
    # Refractivity falls from about 315 with a scale height of about 7 km.
    low = table["height"] < 25000
    model = 315 * np.exp(-table["height"][low] / 7350)
    assert low.sum() > 20
    assert table["atmosphericRefractivity"][low] == pytest.approx(model, rel=0.3)
    assert np.isfinite([table["satelliteTransmitterId"], table["sensorAzimuthAngle"]]).all()


def test_the_manuals_yaml_names_variables_that_the_files_have(folder, pytestconfig):
    page = (pytestconfig.rootpath / "docs/output/jedi.md").read_text()
    observers = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    spaces = [observer["obs space"] for observer in observers["observations"]["observers"]]
    for space in spaces:
        table = read(folder / space["obsdatain"]["engine"]["obsfile"].rpartition("/")[2])
        assert set(space["simulated variables"]) <= table.keys()
    assert len(spaces) == 3


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    out = tmp_path_factory.mktemp("real")
    names = ["surface/syno_multi", "surface/pgps_110", "aircraft/amda_144", "upper-air/temp_101"]
    names += [f"satellite/{name}" for name in ("amsa_55", "amv2_87", "rado_250", "smin_49")]
    replay([DATA / "bufr" / f"{name}.bufr" for name in names], out, load_settings(None, [BOTH]), 1)
    return out


@needs_data
def test_real_files_hold_the_active_data(real):
    spaces = {path.stem[5:] for path in real.glob("*/main/*.nc")}
    assert spaces >= {"sfc", "gnssgb", "aircraft", "sondes", "amsua_metop-a", "satwind", "gnssro"}
    for folder in {path.parent for path in real.glob("*/main/*.nc")}:
        assert_equal_to_the_active_data(folder)


@needs_data
@pytest.mark.parametrize(
    ("space", "sample"), [("sondes", "sondes"), ("amsua_metop-a", "amsua_n19")]
)
def test_names_types_and_units_are_those_of_jedis_samples(real, space, sample):
    text = (DATA / "consumers" / f"ioda_{sample}_2018041500.cdl").read_text()
    types = {"float": "f4", "int": "i4", "int64": "i8", "string": "O"}
    with h5py.File(next(real.glob(f"*/main/ioda_{space}.nc"))) as file:
        for group in ("MetaData", "ObsValue", "ObsError", "PreQC"):
            head = text.split(f"group: {group} {{")[1].split("data:")[0]
            declared = re.findall(r"(\w+) (\w+)\((.*)\) ;", head)
            unit = dict(re.findall(r'(\w+):units = "(.*)"', head)) | {"specificHumidity": "kg kg-1"}
            assert declared
            for kind, name, dimensions in declared:
                if name == "height" and space != "sondes":  # the ground's, from GSI
                    continue
                variable = file[group][name]
                assert variable.dtype == types[kind]
                assert ", ".join(d[0].name[1:] for d in variable.dims) == dimensions
                if name in unit and group != "PreQC":
                    assert list(variable.attrs["units"]) == [unit[name]]


@needs_data
def test_a_real_pixel_has_the_six_angles_that_crtm_reads(real):
    for path in real.glob("*/main/ioda_amsua_*.nc"):
        table = read(path)
        names = [name for name in table if name.endswith("Angle")] + ["sensorScanPosition"]
        assert len(names) == 6
        assert np.isfinite([table[name] for name in names]).all()
        # AMSU-A's 30 views lie 3.33 degrees apart.
        views = (table["sensorScanPosition"] - 15.5) * 10 / 3
        assert table["sensorViewAngle"] == pytest.approx(views, abs=0.7)
