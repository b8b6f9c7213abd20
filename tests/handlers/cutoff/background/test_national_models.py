"""Fields as national centres write them: their codes, units, levels and packing."""

import bz2
import gzip
import hashlib

import numpy as np
import pytest

from obstream.formats import grib_packed
from obstream.model.codes import Variable as V
from tests.handlers.cutoff.background.test_departures import HEIGHT, G, Model
from tests.support.grib import field, isa_height

DWD = {"centre": 78}


def coded(code, values, surface, level=0, second=None, **keys):
    """Write a field of edition 2 by its numbers. `second` is a second surface's type and value."""
    if surface == 150:  # this adds the number and identity of the vertical grid
        keys["typeOfLevel"] = "generalVertical"
    keys |= dict(zip(("discipline", "parameterCategory", "parameterNumber"), code, strict=True))
    for which, (kind, value) in {"First": (surface, level), "Second": second or (255, 0)}.items():
        keys[f"typeOf{which}FixedSurface"] = kind
        keys[f"scaleFactorOf{which}FixedSurface"] = 0
        keys[f"scaledValueOf{which}FixedSurface"] = value
    return field(None, values, **keys)


def first_edition(centre, table, number, values, kind, level=0, **more):
    keys = {"centre": centre, "table2Version": table, "indicatorOfParameter": number}
    keys |= {"indicatorOfTypeOfLevel": kind} | (more or {"level": level})
    return field(None, values, sample="regular_ll_sfc_grib1", **keys)


def said(model, key="passed_over"):
    return "\n".join(model.fields.account.get(key, []))


def test_dwds_orography_moves_the_first_guess_to_the_station(tmp_path):
    model = Model(tmp_path, coded((0, 3, 6), 40, 1, second=(101, 0), **DWD), field("2t", 283))
    assert model.guess(V.T2M, altitude=340) == pytest.approx(283 - 1.95, abs=1e-3)
    assert not said(model)


def test_a_centres_own_short_names_change_nothing(tmp_path, monkeypatch):
    fields = (coded((0, 3, 6), 40, 1, **DWD), coded((0, 0, 0), 283, 103, 2, **DWD))
    concepts = tmp_path / "definitions/grib2/localConcepts/edzw"
    concepts.mkdir(parents=True)
    (concepts / "shortName.def").write_text(
        "'HSURF' = {discipline=0; parameterCategory=3; parameterNumber=6;}\n"
        "'T_2M' = {discipline=0; parameterCategory=0; parameterNumber=0;}\n"
        "'RENAMED' = {discipline=0; parameterCategory=6; parameterNumber=199;}\n"
    )
    monkeypatch.setenv("ECCODES_EXTRA_DEFINITION_PATH", str(tmp_path / "definitions"))
    model = Model(tmp_path, *fields, coded((0, 6, 199), 0, 1, **DWD))
    assert "RENAMED" in said(model, "not_needed")  # so the definitions were loaded
    assert model.guess(V.T2M, altitude=340) == pytest.approx(283 - 1.95, abs=1e-3)


@pytest.mark.parametrize(("centre", "humidity"), [(99, 0.71), (233, 71)])
def test_table_253_has_wmos_numbers_and_humidity_in_either_unit(tmp_path, centre, humidity):
    rows = ((11, 283, 105, 2), (52, humidity, 105, 2), (1, 101100, 103), (6, 400, 105))
    model = Model(tmp_path, *(first_edition(centre, 253, *row) for row in rows))
    assert model.guess(V.RH2M, altitude=400 / G) == pytest.approx(0.71, abs=1e-4)
    assert model.guess(V.SURFACE_PRESSURE, 0, HEIGHT, level_code=0) == 101100
    assert ("2r: it is in fractions" in said(model, "converted")) == (humidity < 1)


def test_noaas_own_reduction_serves_only_without_the_standard_one(tmp_path_factory):
    mslma = coded((0, 3, 198), 101100, 101, centre=7)
    for more, expected in (([], 101100), ([field("prmsl", 101200)], 101200)):
        model = Model(tmp_path_factory.mktemp("msl"), mslma, *more)
        assert model.guess(V.SURFACE_PRESSURE, 0, HEIGHT, level_code=0) == expected


def test_each_field_that_is_left_out_is_named_with_its_cause(tmp_path):
    model = Model(
        tmp_path,
        field("msl", 101000),
        field("2t", 10),
        field("10u", 3),
        field("2d", 280, hours=48),
        field("msl", 101500, lead=24),
        field("z", lambda north, _: G * G * 100 * (north - 40)),
        field("w", 0, 500),
        coded((0, 1, 1), 50, 103, 2, productDefinitionTemplateNumber=2),
        coded((0, 0, 0), 280, 150, 65, (150, 66), **DWD),
        coded((0, 0, 0), 280, 103, 100),
        first_edition(96, 140, 11, 280, 105, 2),
    )
    for line in (
        "2t: its values, 10 to 10, are not within 170 to 345 K",
        "10u: 10v is missing",
        "2d: not valid near the cycle",
        "orog: its values",
        "2r: a statistic",
        "t on model levels: its pressure is unknown",
        "the local table 140 of centre 96",
    ):
        assert line in said(model)
    for line in ("0.2.8", "on level type 103", "msl: another run"):
        assert line in said(model, "not_needed")
    assert np.isnan(model.guess(V.T2M))


def test_other_units_are_converted_but_a_dry_stratosphere_is_not(tmp_path):
    model = Model(
        tmp_path,
        field("msl", 1011),
        *(field("q", value, hpa) for hpa, value in ((850, 5), (100, 0.003))),
        *(field("z", isa_height(hpa), hpa) for hpa in (1000, 500)),
        field("r", 0.5, 10),
        field("t", 280, 10),
        field("2t", lambda north, _: np.where(north == 50, 9999, 280)),
    )
    assert model.guess(V.SURFACE_PRESSURE, 0, HEIGHT, level_code=0) == 101100
    assert model.guess(V.SPECIFIC_HUMIDITY, 10000) == pytest.approx(3e-6)
    assert model.guess(V.GEOPOTENTIAL, 50000) / G == pytest.approx(5574, abs=1)
    assert model.guess(V.RELATIVE_HUMIDITY, 1000) == pytest.approx(0.005)
    assert np.isnan(model.guess(V.T2M))
    assert "2t: impossible values" in said(model, "converted")


@pytest.mark.parametrize("factor", [1, G, 1 / G])
def test_the_surface_pressure_shows_the_unit_of_the_orography(tmp_path, factor):
    model = Model(tmp_path, field("orog", 3012 * factor), field("sp", 70000))
    assert model.compare(variable=[V.T2M]).reports.orography == pytest.approx(3012)


FACES = np.array([6000, 5200, 4400, 3600, 2800, 2100, 1500, 1000, 700, 560, 500])
MIDDLES = (FACES[1:] + FACES[:-1]) / 2
# The ICAO atmosphere over ground at 500 m, and a wind that grows with height.
LAYERS = {
    "t": ((0, 0, 0), 11, 288.15 - 0.0065 * MIDDLES),
    "u": ((0, 2, 2), 33, MIDDLES / 100),
    "v": ((0, 2, 3), 34, 0 * MIDDLES),
    "p": ((0, 3, 0), 1, 101325 * (1 - MIDDLES / 44330.77) ** 5.25588),
}


def model_levels(model, names):
    def layer(code, number, value, k):
        if model == "cosmo":
            return first_edition(78, 2, number, value, 110, topLevel=k, bottomLevel=k + 1)
        if model == "hrrr":
            return coded(code, value, 105, len(FACES) - k, centre=7)
        return coded(code, value, 150, k, (150, k + 1), **DWD)

    messages = [field("sp", 95461)] if "s" in names else []
    for code, number, values in (LAYERS[name] for name in names if name in LAYERS):
        messages += [layer(code, number, value, k) for k, value in enumerate(values, 1)]
    if "h" in names and model == "hrrr":
        messages += [layer((0, 3, 5), 7, value, k) for k, value in enumerate(MIDDLES, 1)]
    elif "h" in names:
        messages += [
            first_edition(78, 2, 8, value, 109, k)
            if model == "cosmo"
            else coded((0, 3, 6), value, 150, k, (101, 0), hours=-12, **DWD)
            for k, value in enumerate(FACES, 1)
        ]
    return messages


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("icon", "tuvp"),
        ("icon", "tuvhs"),
        ("cosmo", "tuvph"),
        ("cosmo", "tuvhs"),
        ("hrrr", "tuvph"),
    ],
)
def test_height_based_levels_give_the_icao_table(tmp_path, model, names):
    fields = Model(tmp_path, *model_levels(model, names))
    # The table has 700 hPa at 3012 m and 268.57 K.
    assert fields.guess(V.TEMPERATURE, 70000) == pytest.approx(268.57, abs=0.03)
    assert fields.guess(V.U, 70000) == pytest.approx(30.12, abs=0.03)
    assert np.isnan([fields.guess(V.TEMPERATURE, level) for level in (40000, 96000)]).all()
    if "h" in names:
        assert fields.guess(V.GEOPOTENTIAL, 70000) / G == pytest.approx(3012, abs=1)
        assert fields.guess(V.U, 2000, HEIGHT) == pytest.approx(20, abs=0.03)
        assert not said(fields)


def test_pressure_is_not_carried_over_missing_low_levels(tmp_path):
    upper = model_levels("icon", "t")[:4]
    model = Model(tmp_path, *upper, *model_levels("icon", "hs"))
    assert np.isnan(model.guess(V.TEMPERATURE, 60000))
    assert "t on model levels: its pressure is unknown" in said(model)


@pytest.mark.parametrize("pack", [bz2.compress, gzip.compress])
def test_a_packed_file_reads_like_a_plain_one(tmp_path, pack):
    content = pack(field("msl", 101000)) + pack(field("2t", 283))
    model = Model(tmp_path, content)
    assert model.guess(V.T2M) == 283
    assert model.fields.account["files"] == [hashlib.sha256(content).hexdigest()]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (lambda: bz2.compress(field("2t", 283))[:-9], "bzip2 file is damaged or cut short"),
        (lambda: gzip.compress(b"GRIB")[:10] + b"\xff" * 40, "gzip file is damaged"),
        (lambda: bz2.compress(bytes(2**20)) * 5000, "bzip2 file expands beyond"),
        (lambda: gzip.compress(bytes(2**20)) * 50, "gzip file expands beyond"),
        (lambda: b"CDF\1 made by grib_to_netcdf from GRIB edition 1", "NetCDF"),
        (lambda: gzip.compress(b"\x89HDF\r\n\x1a\n"), "NetCDF"),
    ],
)
def test_what_cannot_be_unpacked_or_is_no_grib_says_so(tmp_path, monkeypatch, content, reason):
    monkeypatch.setattr(grib_packed, "FREE_BYTES", 2**21)
    assert reason in Model(tmp_path, content()).fields.account["reason"]
