import json
import math
from types import SimpleNamespace

import numpy as np
import pytest

from obstream.config import load_settings
from obstream.errors import UsageError
from obstream.formats.bias_coefficients import read_coefficients
from obstream.formats.cma.reader import CmaFile
from obstream.handlers.cutoff.background.bias import current_coefficients, uncorrect
from obstream.handlers.cutoff.background.checks.actions import withdraw
from obstream.model.batch import Batch
from obstream.model.codes import CodeType, Coordinate, Variable
from obstream.model.flags import DatumEvent
from tests.support.departures import ALONE, UNIT_SPREAD, reasons, report, screen
from tests.support.radiances import mhs_scan, product, reports_in
from tests.support.reports import amdar, run, synop

STATIONS = """station,variable,platform,phase,pressure_hpa,bias
01001,t2m,,,,-0.75
10384,t2m,,,,1.5
10384,t2m,metar,,,2.5
EU1234,temperature,,,,0.25
EU1234,temperature,,ascent,800,1
EU1234,temperature,,ascent,200,3
"""
RADIANCES = """satellite,sensor,channel,predictor,scan_position,coefficient,mean
3,mhs,1,constant,,0.5,
3,mhs,1,scan,1,-0.25,
3,mhs,1,scan,2,0.125,
3,mhs,2,constant,,1,
3,mhs,2,thickness_1000_300,,0.002,9000
3,mhs,3,constant,,-2,
4,mhs,4,constant,,7,
"""
BANDS = """station,variable,bottom_km,top_km,relative_bias
3,refractivity,,10,-0.01
3,refractivity,10,20.5,0.002
"""


def files(folder, *texts):
    paths = [folder / f"bias{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return f"bias.files={json.dumps([str(path) for path in paths])}"


def test_the_most_specific_row_counts_and_levels_are_interpolated(tmp_path):
    def flight(hpa, phase):
        levels = {hpa: {"temperature": 0.0}}
        return report(levels, CodeType.AMDAR, identity="EU1234", flight_phase=phase)

    ground = {1000: {"t2m": 0.0}}
    feed = [report(ground, CodeType.LAND_MANUAL), report(ground, CodeType.METAR)]
    feed += [report(ground, CodeType.LAND_MANUAL, identity="10385"), flight(400, 3)]
    feed += [flight(hpa, 5) for hpa in (950, 400, 150)]
    done = screen(feed, files(tmp_path, STATIONS))
    assert done.data.bias == pytest.approx([1.5, 2.5, math.nan, 0.25, 1, 2, 3], nan_ok=True)


def test_the_checks_see_the_corrected_departure(tmp_path):
    feed, chosen = [report({1000: {"t2m": 6.0}}, CodeType.LAND_MANUAL)], (*UNIT_SPREAD, ALONE)
    assert reasons(screen(feed, *chosen)) == ["FIRST_GUESS"]
    done = screen(feed, *chosen, files(tmp_path, STATIONS))
    assert (reasons(done), done.data.first_guess_departure[0], done.data.value[0]) == (
        ["-"],
        4.5,
        1,
    )
    uncorrect(done)
    withdraw(done)
    assert done.data.first_guess_departure[0] == 6
    assert np.isnan(done.data.bias[0])


def test_a_product_without_a_background_has_the_bias_beside_the_value(tmp_path):
    replayed = run(tmp_path, [synop(), amdar()], files(tmp_path, STATIONS))
    station, flight = replayed.reports()
    assert (station.values(39), station.values(39, 10)) == ([280.0], [1.5])
    assert (flight.values(2), flight.values(2, 10)) == ([223.0], [0.25])
    data = CmaFile(replayed.ecma()).batch().data
    assert data.bias[np.isfinite(data.bias)].tolist() == [1.5, 0.25]
    assert np.isnan(data.second_level).all()
    manifest = json.dumps(replayed.manifest())
    assert "bias.files" in manifest
    assert str(tmp_path) not in manifest


def test_radiances_without_a_background_lack_only_the_air_mass_channels(tmp_path):
    replayed = run(tmp_path, [mhs_scan(np.full((3, 5), 250.0))], files(tmp_path, RADIANCES))
    batch = CmaFile(product(replayed) / "ECMA.mhs").batch()
    bias = batch.data.bias.reshape(3, 5)[np.argsort(batch.reports.scan_position)]
    expected = [[first, math.nan, -2, math.nan, math.nan] for first in (0.25, 0.625, math.nan)]
    np.testing.assert_array_equal(bias, expected)
    assert reports_in(replayed, "mhs")[0].values(119) == [250.0] * 5


def test_air_mass_predictors(tmp_path):
    asked = {"thickness_1000_300": np.array([9250, np.nan])}
    model = SimpleNamespace(predictor=lambda name, _: asked[name], land_fraction=None)
    pixel = report(
        {0.02: {"brightness_temperature": None}}, CodeType.RADIANCE, identity="3", sensor="mhs"
    )
    pixel.data.coordinate[:] = Coordinate.CHANNEL
    done = screen([Batch.concat([pixel, pixel])], files(tmp_path, RADIANCES), model=model)
    assert done.data.bias == pytest.approx([1.5, math.nan], nan_ok=True)
    assert (done.data.events & DatumEvent.MISSING_FIRST_GUESS > 0).tolist() == [False, True]


SAVED_AS = {
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "european": lambda text: ("sep=;\n" + text.replace(",", ";").replace(".", ",")).encode(),
    "tabs": lambda text: text.replace(",", "\t").upper().replace("\n", "\n\n").encode("utf-8-sig"),
    "titled": lambda text: ("Biases für März\n# fitted\n" + text + text).encode("cp1252"),
    "no zeros": lambda text: text.replace("01001", "1001").replace("-", "\u2212").encode(),
    "quoted": lambda text: text.replace("01001", '="01001"').replace(",", " , ").encode(),
    "reversed": lambda text: "\n".join(text.split()[:1] + text.split()[:0:-1]).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize(
    "text", [STATIONS, RADIANCES, BANDS], ids=["stations", "radiances", "bands"]
)
def test_a_file_reads_the_same_however_it_was_saved(text, form, tmp_path):
    clean = load_settings(None, [files(tmp_path, text)])
    (tmp_path / "saved").write_bytes(SAVED_AS[form](text))
    saved = load_settings(None, [f"bias.files='{tmp_path / 'saved'}'"])
    assert current_coefficients(saved).digest == current_coefficients(clean).digest


def test_a_later_file_replaces_a_stations_rows_and_changes_the_digest(tmp_path):
    both = files(tmp_path, STATIONS, "station variable bias\n10384 t2m -1\n")
    assert screen([report({1000: {"t2m": 0.0}})], both).data.bias.tolist() == [-1]
    one, two = (load_settings(None, [given]) for given in (files(tmp_path, STATIONS), both))
    assert current_coefficients(one).digest != current_coefficients(two).digest
    assert read_coefficients(tmp_path / "bias0.csv").sites["01001", Variable.T2M, 0, ""] == {
        0: -0.75
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: no header"),
        ("station,variable,bias,level\n", ":1: unknown or repeated column 'level'"),
        ("station,variable,bias\nA,t2m,1,5\n", ":2: 4 cells .* decimal comma"),
        ("station,variable,bias\nA,t2m,nan\n", ":2: bias is 'nan'"),
        ("station,variable,bias\nA,rh2m,5\n", ":2: bias is '5'; expected a number from -0.5"),
        ("station,variable,bias\nA,t2m\n", ":2: bias is ''"),
        ("station,variable,bias\nA,\x1b[2j,1\n", r":2: variable is '\\x1b"),
        (STATIONS + "10384,t2m,,,,1.6\n", ":8: an earlier line"),
        (STATIONS + "10384,t2m,,,850,1.6\n", ":8: .* one without"),
        (RADIANCES + "3,mhs,1,thickness_300_1000,,1,\n", ":9: predictor is"),
        (BANDS + "3,refractivity,5,12,0.01\n", ":4: an earlier line .* these heights"),
        (BANDS + "3,refractivity,30,20,0.01\n", ":4: bottom_km must be less"),
        (BANDS + "3,refractivity,20000,,0.01\n", ":4: bottom_km is '20000'"),
        (BANDS + "3,refractivity,20,,2\n", ":4: relative_bias is '2'"),
        (BANDS + "3,refractivity,20,,\n", ":4: no bias"),
        (BANDS + "METOP,refractivity,,,0.01\n", ":4: station is 'metop'"),
        (BANDS + "10384,t2m,,,0.01\n", ":4: relative_bias does not go with t2m"),
        (STATIONS + "3,bending_angle,,,850,0\n", ":8: pressure_hpa does not go"),
        (RADIANCES + "3,mhs,1,scan,,1,\n", ":9: scan_position is ''"),
        (RADIANCES + "3,msh,1,constant,,1,\n", "no sensor msh"),
    ],
)
def test_a_broken_file_is_refused_with_its_line(text, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        current_coefficients(load_settings(None, [files(tmp_path, text)]))
