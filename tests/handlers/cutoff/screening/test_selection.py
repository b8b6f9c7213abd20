import numpy as np
import pytest

from obstream.config import load_settings, screening
from obstream.errors import UsageError
from obstream.handlers.domain import in_domain
from obstream.model.codes import CodeType as C
from obstream.model.reasons import ReportReason as R
from obstream.physics import geometry
from tests.handlers.cutoff.screening.scene import reasons, scene

LAMBERT = (
    'selection.domain={projection="Lambert", reference_latitude=46, reference_longitude=17, '
    "centre=[46, 17], points=[101, 101], spacing=[8000, 8000]}"
)


@pytest.mark.parametrize(
    ("setting", "outside"),
    [
        ("area={west=170, east=-170}", {2, 3}),
        ("area={west=170, east=190, north=80}", {2, 3, 4}),
        ("area={south=80}", {0, 1, 2}),
        ("area={west=0, east=360}", set()),
        ("exclude_area={west=170, east=-170, north=60}", {0, 1}),
    ],
)
def test_areas_cross_the_date_line_and_reach_the_pole(setting, outside):
    places = ([0, 0, 0, 85, 90], [180, -170, 0, 20, 33])
    batch = scene(C.LAND_MANUAL, 0, *places, identity=[b"A", b"B", b"C", b"D", b"E"])
    assert reasons(batch, f"selection.{setting}") == dict.fromkeys(outside, R.AREA_DESELECTED)


@pytest.mark.parametrize(
    ("setting", "wanted"),
    [
        ('types=["Synop"]', True),
        ("types=[5, 6]", False),
        ('exclude_types=["1"]', False),
        ('code_types=["land-manual"]', True),
        ("exclude_code_types=[11]", False),
    ],
)
def test_types_go_by_name_or_number(setting, wanted):
    found = reasons(scene(C.LAND_MANUAL, [0], 50, 8), f"selection.{setting}")
    assert found == ({} if wanted else {0: R.TYPE_DESELECTED})


# Worked examples on the unit sphere from Snyder, Map Projections: A Working Manual, appendix A:
# the origin, a position, and its x and y. The polar one is 2 tan(15°) from the pole.
@pytest.mark.parametrize(
    ("projection", "reference", "origin", "position", "x", "y"),
    [
        ("lambert", (33, -96, 45), (23, -96), (35, -75), 0.2966785, 0.2462112),
        ("mercator", (0, -180, None), (0, -180), (35, -75), 1.8325957, 0.6528366),
        ("mercator", (0, 0, None), (0, 170), (35, -85), 1.8325957, 0.6528366),
        ("polar_stereographic", (90, 0, None), (90, 0), (60, 135), 0.3789374, 0.3789374),
        ("polar_stereographic", (-90, 0, None), (-90, 0), (-60, 45), 0.3789374, 0.3789374),
    ],
)
def test_a_domain_ends_where_the_projection_says(projection, reference, origin, position, x, y):
    pytest.importorskip("pyproj")

    def inside(**margins):
        names = ("reference_latitude", "reference_longitude", "second_latitude")
        domain = screening.Domain(
            projection=projection,
            south_west=origin,
            points=(1001, 1001),
            spacing=(x * 6371.229, y * 6371.229),
            **dict(zip(names, reference, strict=True)),
            **margins,
        )
        return in_domain(*np.array(position, float)[:, None], domain)[0]

    assert inside(margin_km=-0.01)
    assert not inside(margin_km=-0.01, margin_east_km=0.01)
    assert not inside(margin_km=-0.01, margin_north_km=0.01)


def test_a_centred_domain_leaves_out_the_rest_of_the_globe():
    pytest.importorskip("pyproj")
    north, east = [46, 49.5, 49.7, 42.5, 42.3, -90, 90, -46], [17] * 7 + [-163]
    batch = scene(C.TEMP_DROP, 0, north, east)
    assert reasons(batch, LAMBERT).keys() == {2, 4, 5, 6, 7}


def test_rotation_agrees_with_proj():
    pyproj = pytest.importorskip("pyproj")
    grid = {"grid_north_pole_latitude": 40, "grid_north_pole_longitude": -170}
    crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **grid})
    north, east = np.random.default_rng(0).uniform([-89, -180], [89, 180], (50, 2)).T
    x, y = pyproj.Transformer.from_crs(crs.source_crs, crs, always_xy=True).transform(east, north)
    np.testing.assert_allclose(geometry.rotated(north, east, 40, -170), (y, x), atol=1e-7)


def test_a_rotated_domain_needs_no_pyproj_and_the_others_say_that_they_do(monkeypatch):
    monkeypatch.setattr(screening, "find_spec", lambda name: None)
    domain = (
        'selection.domain={projection="rotated", reference_latitude=40, reference_longitude=-170, '
        "south_west=[-5, -5], points=[101, 101], spacing=[0.1, 0.1], margin_north_km=111.2}"
    )
    batch = scene(C.TEMP_DROP, 0, [50, 53.9, 54.1, 45.1, 44.9, 50], [10] * 5 + [-10])
    assert reasons(batch, domain).keys() == {2, 4, 5}
    with pytest.raises(UsageError, match=r"selection.domain: .*install obstream\[lam\]"):
        load_settings(None, [LAMBERT])


def test_distance_is_along_a_great_circle():
    found = geometry.distance([0, 89, 0], [179.5, 0, 0], [0, 89, 0], [-179.5, 180, 180])
    np.testing.assert_allclose(found, np.radians([1, 2, 180]) * 6371229)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (['selection.types=["sinop"]'], r"'sinop' is unknown; expected one of synop \(1\)"),
        (["selection.variables=[]"], "selection.variables: .*at least 1"),
        (["selection.area={south=10, north=0}"], "lies north of north"),
        (["thinning.groups.cnv.distance_km=9"], "no group 'cnv'; there are conv"),
        (["thinning.groups.conv={distance_km=9, min_distance_km=20}"], "first step"),
        ([LAMBERT, "selection.domain.margin_km=400"], "leave nothing"),
        ([LAMBERT, "selection.domain.spacing=[2.5, 2.5]"], "in metres"),
        ([LAMBERT, "selection.domain.south_west=[40, 10]"], "either centre or south_west"),
        ([LAMBERT, "selection.domain.reference_latitude=0"], "one side of the equator"),
    ],
)
def test_impossible_settings_are_refused(overrides, message):
    with pytest.raises(UsageError, match=message):
        load_settings(None, overrides)


@pytest.mark.parametrize(
    ("code", "off_time"),
    [(C.LAND_MANUAL, [0, 4]), (C.METAR, [0, 4]), (C.SHIP, []), (C.GROUND_GNSS, [])],
)
def test_land_reports_must_be_within_45_minutes(code, off_time):
    # DiMego et al., 3.3.3.
    names = np.array([b"1000%d" % n for n in range(5)])
    batch = scene(code, [-46, -45, 0, 45, 46], 50, np.arange(5), identity=names)
    assert reasons(batch) == {}
    assert reasons(batch, "selection.land_within='45m'") == dict.fromkeys(off_time, R.OFF_TIME)


@pytest.mark.parametrize(("code", "unnumbered"), [(C.LAND_AUTOMATIC, [1, 2, 3, 4]), (C.SHIP, [])])
def test_land_reports_must_have_a_block_and_station_number(code, unnumbered):
    names = np.array([b"01001", b"EDDF", b"0-756-0-ABC", b"1234", b"A1234"])
    batch = scene(code, 0, 50, np.arange(5), identity=names)
    expected = dict.fromkeys(unnumbered, R.UNNUMBERED)
    assert reasons(batch, "selection.land_numbered_only=true") == expected


def test_retrievals_are_used_over_the_sea_and_cloudy_ones_outside_the_tropics():
    # DiMego et al., 3.3.2. In BUFR table 002022, 32 is the clear path and 8 the cloudy one.
    cases = [(0, 1, 32), (19.9, 1, 8), (-19.9, 1, 8), (-20.1, 1, 8), (5, 1, 16)]
    cases += [(50, 0, 32), (51, 2, 32), (52, np.nan, np.nan)]
    latitude, surface, path = np.transpose(cases)
    batch = scene(C.SATEM, 0, latitude, 0, surface_type=surface, processing=path)
    assert reasons(batch) == {}
    assert reasons(batch, "selection.cloudy_retrievals_beyond=20") == {1: R.CLOUDY, 2: R.CLOUDY}
    at_sea = "selection.retrievals_over_sea_only=true"
    assert reasons(batch, at_sea) == dict.fromkeys((5, 6, 7), R.NOT_OVER_SEA)
    assert reasons(scene(C.RADIANCE, 0, [50], 0, surface_type=0), at_sea) == {}
