from types import SimpleNamespace

import numpy as np
import pytest

from obstream.config import load_settings
from obstream.errors import UsageError
from obstream.handlers.cutoff.background.bias import uncorrect
from obstream.handlers.cutoff.background.checks import buddy_queue
from obstream.handlers.cutoff.background.checks.actions import withdraw
from obstream.handlers.cutoff.background.checks.thickness import thickness_limit
from obstream.model.batch import Batch
from obstream.model.codes import CodeType, Coordinate
from obstream.model.flags import DatumEvent, Level, ReportEvent, Status
from obstream.model.reasons import DatumReason
from tests.support.departures import ALONE, UNIT_SPREAD, flags, reasons, report, screen
from tests.support.real import DATA, needs_data

G, FG = 9.80665, "FIRST_GUESS"
SYNOP, AMDAR = CodeType.LAND_MANUAL, CodeType.AMDAR


def aladin(levels, *overrides, **header):
    return screen([report(levels, **header)], *UNIT_SPREAD, ALONE, *overrides)


def by(method, levels, *overrides, **header):
    return screen([report(levels, **header)], f"screening.method='{method}'", ALONE, *overrides)


def temperatures(departures):
    return {hpa: {"temperature": departure} for hpa, departure in departures.items()}


def test_flags_rise_with_the_departure_and_two_rejects_between_standard_levels():
    done = aladin(temperatures({850: 2.9, 700: -3.1, 500: 4.1, 450: 4.1, 420: 3.9, 400: -5.1}))
    assert flags(done) == [0, 1, 2, 2, 1, 3]
    assert reasons(done) == ["-", "-", "-", FG, "-", FG]
    assert (done.data.flags & 15).tolist() == [0, 1, 1, 2, 1, 3]
    assert done.data.first_guess_error.tolist() == [0.8] * 6
    assert done.data.events[5] == DatumEvent.FIRST_GUESS_DEPARTURE


def test_a_wind_is_judged_whole_and_takes_its_direction_and_speed_along():
    wind = {"wind_direction": None, "wind_speed": None}
    done = aladin({850: {"u": 7.0, "v": 0.0, **wind}, 700: {"u": 5.1, "v": -5.1, **wind}})
    assert flags(done) == [2, 2, 0, 0, 3, 3, 0, 0]
    assert reasons(done) == ["-"] * 4 + [FG] * 4


@pytest.mark.parametrize(
    ("hpa", "speed", "model", "flag"),
    [(500, 20, (-1, 20), 3), (500, 20, (1, 22), 2), (850, 20, (-1, 20), 2), (500, 14, (-9, 20), 2)],
)
def test_a_strong_wind_aloft_that_is_turned_over_90_degrees_gets_a_worse_flag(
    hpa, speed, model, flag
):
    done = aladin({hpa: {"u": (speed - model[0], speed), "v": (-model[1], 0)}}, error=4.7)
    assert flags(done) == [flag] * 2
    assert reasons(done) == ["WIND_DIRECTION" if flag == 3 else "-"] * 2


@pytest.mark.parametrize(
    ("code", "model", "reason"),
    [(AMDAR, 6, "CALM"), (AMDAR, 4.9, "-"), (CodeType.TEMP_LAND, 6, "-")],
)
def test_a_calm_aircraft_is_judged_ten_times_as_strictly(code, model, reason):
    done = aladin({300: {"u": (-model, 0), "v": (0, 0)}}, code=code, error=1.5)
    assert reasons(done) == [reason] * 2


def test_humidity_falls_with_its_temperature_and_the_report_with_its_last_datum():
    done = aladin({500: {"temperature": 9.0, "relative_humidity": 0.0, "dew_point": None}})
    assert reasons(done) == [FG] * 3
    assert done.reports.events.tolist() == [ReportEvent.ALL_DATA_REJECTED]


def test_held_and_monitored_data_are_flagged_but_keep_their_status():
    sounding = report(temperatures({850: 9.0, 700: 9.0, 500: 9.0}))
    sounding.data.events_2[0] = DatumReason.HELD
    sounding.data.status[1] = Status.PASSIVE | Status.BLACKLISTED
    done = screen([sounding], *UNIT_SPREAD)
    assert flags(done) == [3, 3, 3]
    assert done.data.status.tolist() == [1, 10, 4]


@pytest.mark.parametrize(
    ("limits", "code", "latitude", "hpa", "name", "sigma", "large", "toss"),
    [
        ("global", CodeType.TEMP_LAND, 45, 500, "geopotential", 23.2 * G, 3, 7),
        ("regional", CodeType.TEMP_LAND, -40, 50, "geopotential", 90.1 * G, 2.5, 5.5),
        ("global", AMDAR, 0, 200, "u", 7.8, 3, 5),
        ("global", AMDAR, 0, 200, "v", 5.8, 3, 5),
        ("regional", AMDAR, 70, 250, "temperature", 4, 2.5, 4.5),
        ("global", CodeType.SHIP, 20, 1000, "v10m", 3.9, 2, 5),
        ("global", SYNOP, 60, 1000, "surface_pressure", 21.6 * 12.01, 2, 4),
    ],
)
def test_nmc_tables_8_and_9(limits, code, latitude, hpa, name, sigma, large, toss):
    pair = next((p for p in (("u", "v"), ("u10m", "v10m")) if name in p), ())
    sizes = (large * 0.99, large * 1.01, toss * 0.99, toss * -1.01)
    feed = [
        report({hpa: dict.fromkeys(pair, 0.0) | {name: n * sigma}}, code, latitude=latitude)
        for n in sizes
    ]
    done = screen(feed, "screening.method='nmc'", f"screening.nmc.limits='{limits}'", ALONE)
    step = len(pair) or 1
    assert flags(done)[::step] == [0, 1, 1, 3]
    assert reasons(done) == ["-"] * 3 * step + [FG] * step


def test_nmc_tolerates_less_of_a_suspect_datum_and_of_one_under_the_ground():
    suspect = report(temperatures({500: 17.0, 400: 17.0}))
    suspect.data.flags[1] = 1
    assert reasons(screen([suspect], "screening.method='nmc'", ALONE)) == ["-", FG]
    for orography, reason in ((0, "-"), (50, FG)):
        done = by(
            "nmc",
            {1000: {"t2m": 9.0}},
            "screening.nmc.limits='regional'",
            code=SYNOP,
            orography=orography,
        )
        assert reasons(done) == [reason]


# As printed in Figure 6.5, where the time since the observation adds up to 1.5 %.
@pytest.mark.parametrize(
    ("code", "hpa", "name", "printed"),
    [
        (AMDAR, 206.5, "u", 16.1),
        (AMDAR, 507.1, "u", 14.0),
        (AMDAR, 206.5, "temperature", 6.9),
        (AMDAR, 507.1, "temperature", 5.1),
        (CodeType.TEMP_LAND, 10, "u", 22.7),
        (CodeType.TEMP_LAND, 10, "temperature", 12.1),
        (CodeType.TEMP_LAND, 10, "geopotential", 312.1 * G),
        (SYNOP, 1000, "t2m", 12),
        (SYNOP, 1000, "rh2m", 0.7),
        (SYNOP, 1000, "surface_pressure", 500),
    ],
)
def test_cosmo_thresholds(code, hpa, name, printed):
    other = {"v": 0.0} if name == "u" else {}
    for share, reason in ((0.975, "-"), (1.01, FG)):
        assert reasons(by("cosmo", {hpa: {name: share * printed, **other}}, code=code))[0] == reason


def test_cosmo_thickness_thresholds_as_printed():
    limits = thickness_limit(np.array([98470, 25000]), np.array([75060, 10000]))
    assert limits == pytest.approx([26.1, 96.9], rel=0.03)


def test_cosmo_rejects_an_aircrafts_wind_with_its_temperature():
    done = by("cosmo", {300: {"temperature": 9.0, "u": 0.0, "v": 0.0}}, code=AMDAR)
    assert reasons(done) == [FG] * 3
    assert done.data.events[1] & DatumEvent.COMBINED_FLAGGING


LEVELS = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100)


@pytest.mark.parametrize(
    ("wrong", "also"),
    [
        ((500,), ()),
        ((500, 300), (400,)),
        ((700, 500, 400, 300), (1000, 850, 250, 200, 150, 100)),
    ],
)
def test_cosmo_multi_level_check(wrong, also):
    done = by("cosmo", {hpa: {"u": 30.0 * (hpa in wrong), "v": 0.0} for hpa in LEVELS})
    found = dict(zip(LEVELS, reasons(done)[::2], strict=True))
    assert {hpa for hpa in LEVELS if found[hpa] == "MULTI_LEVEL"} == {*also}
    assert {hpa for hpa in LEVELS if found[hpa] == FG} == {*wrong}


def test_cosmo_finds_a_warm_layer_whose_temperatures_pass_one_by_one():
    # 5 K through 850-700 hPa and half of that on either side make 65 m.
    warm = temperatures({hpa: 5.0 * (hpa in (850, 700)) for hpa in LEVELS})
    found = reasons(by("cosmo", warm))
    assert found[:3] == ["THICKNESS"] * 3
    assert found[5:] == ["-"] * 5
    assert {*reasons(by("cosmo", warm, "screening.cosmo.thickness=false"))} == {"-"}
    zigzag = temperatures({hpa: 3.5 * (-1) ** n for n, hpa in enumerate(LEVELS)})
    assert {*reasons(by("cosmo", zigzag))} == {"-"}


def test_screen_level_data_far_from_the_models_ground_are_rejected():
    values = {900: {"t2m": 0.0, "u10m": 0.0, "v10m": 0.0}, 0: {"surface_pressure": 0.0}}
    feed = [report(values, SYNOP, altitude=1000, orography=z) for z in (1150, 700, 1500, np.nan)]
    for station in feed:
        station.data.coordinate[3] = Coordinate.HEIGHT  # the sea level
    done, far = screen(feed, ALONE), "MODEL_SURFACE"
    assert np.reshape(reasons(done), (4, 4)).tolist() == [
        ["-", "-", "-", far],
        ["-", far, far, "-"],
        [far] * 4,
        ["-"] * 4,
    ]
    assert (done.reports.events & ReportEvent.FAR_FROM_MODEL_SURFACE > 0).tolist() == [0, 1, 1, 0]


def test_land_and_sea_by_the_models_mask_and_else_by_the_platform():
    values = {1000: {"t2m": 0.0, "u10m": 0.0, "v10m": 0.0}}
    feed = [report(values, code) for code in (SYNOP, SYNOP, CodeType.SHIP)]
    mask = SimpleNamespace(land_fraction=lambda _: np.array([np.nan, 0.2, np.nan]))
    done = screen(feed, "screening.land_sea={over_land=['wind10m'],over_sea=['t2m']}", model=mask)
    land, sea = DatumEvent.OVER_LAND, DatumEvent.OVER_SEA
    assert done.data.events.tolist() == [0, land, land, sea, 0, 0, sea, 0, 0]
    assert not screen(feed).data.events.any()


@pytest.mark.parametrize(
    ("code", "events"),
    [
        (CodeType.TEMP_LAND, [0, DatumEvent.OVER_LAND, DatumEvent.OVER_LAND, 0, 0]),
        (CodeType.TEMP_SHIP, [DatumEvent.OVER_SEA, 0, 0, DatumEvent.OVER_SEA, DatumEvent.OVER_SEA]),
    ],
)
def test_only_a_soundings_surface_level_meets_the_land_and_sea_rule(code, events):
    values = dict.fromkeys(("temperature", "u", "v", "relative_humidity", "specific_humidity"), 0.0)
    ascent = report({1005: values, 1000: values}, code)
    ascent.data.level_code[:] = np.repeat([Level.SURFACE, Level.PART_A], 5)
    mask = SimpleNamespace(land_fraction=lambda _: np.array([np.nan]))
    rule = "screening.land_sea={over_land=['wind10m'],over_sea=['t2m','rh2m']}"
    done = screen([ascent], rule, model=mask)
    assert done.data.events.tolist() == events + [0] * 5
    assert reasons(done) == ["MODEL_SURFACE" if event else "-" for event in events] + ["-"] * 5


def noisy(seed, count=120):
    rng, feed = np.random.default_rng(seed), []
    for number in range(count):
        t, u, v = rng.standard_t(2, (3, len(LEVELS))) * 1.5
        levels = {
            hpa: {"temperature": t[n], "u": u[n], "v": v[n], "dew_point": None}
            for n, hpa in enumerate(LEVELS[: rng.integers(1, 10)])
        }
        feed.append(report(levels, identity=f"S{number // 2}", latitude=rng.uniform(40, 50)))
    whole = Batch.concat(feed)
    doubted = (rng.random(len(whole.data)) < 0.1) & (whole.data.status == Status.ACTIVE)
    whole.data.flags[doubted], whole.data.events_2[doubted] = 1, DatumReason.SUPERADIABATIC
    return whole


def state(batch):
    return [
        getattr(table, name).tolist()
        for table in (batch.reports, batch.data)
        for name in ("status", "events", "events_2", "flags")
        if name in table.schema
    ]


@pytest.mark.parametrize("method", ["aladin", "nmc", "cosmo"])
def test_the_result_does_not_depend_on_chunks_and_can_be_undone(method, monkeypatch):
    feed, chosen = noisy(1), f"screening.method='{method}'"
    done = screen([feed], chosen)
    assert any("BUDDY" in (reason or "") for reason in reasons(done))
    monkeypatch.setattr(buddy_queue, "_MOST_WAITING_BYTES", 1000)
    assert state(screen([feed], chosen, cuts=(1, 2, 50, 77))) == state(done)
    uncorrect(done)
    withdraw(done)
    assert state(done) == state(feed)


@pytest.mark.parametrize("wrong", ["aladin.wind=[9,25,16]", "errors.wind=[2]", "method='ifs'"])
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(UsageError, match="screening"):
        load_settings(None, [f"screening.{wrong}"])


@needs_data
def test_the_required_skill_on_a_real_field():
    from benchmarks.first_guess import FIELD, settings_for, skill

    found, gross, lost, good = skill(30_000, settings_for(DATA / "grib" / FIELD))
    assert found / gross >= 0.95
    assert lost / good < 0.005


@pytest.mark.parametrize(
    ("name", "code", "error", "threshold"),
    [
        ("surface_pressure", CodeType.LAND_MANUAL, 84, 500),
        ("zenith_delay", CodeType.GROUND_GNSS, 0.009, 0.075),
    ],
)
def test_neighbours_overrule_cosmos_threshold_both_ways(name, code, error, threshold):
    """Section 6.1.4: the spatial check may cancel a rejection, or reject what has passed."""

    def network(shares, *overrides):
        feed = [
            report(
                {1000: {name: share * threshold}},
                code,
                error,
                identity=f"S{n}",
                latitude=45 + n / 4,
            )
            for n, share in enumerate(shares)
        ]
        return reasons(screen(feed, "screening.method='cosmo'", *overrides))

    spatial = (
        "screening.cosmo.confirmable_up_to=3",
        "screening.buddy.variables=['pressure','zenith_delay']",
    )
    assert network([1.3, 1.35, 1.4, 1.3]) == ["FIRST_GUESS"] * 4
    assert network([1.3, 1.35, 1.4, 1.3], *spatial) == ["-"] * 4
    assert network([1.3, 1.35, 1.4, 1.3], *spatial, ALONE) == ["FIRST_GUESS"] * 4
    assert network([3.1, 3.1, 3.1, 3.1], *spatial) == ["FIRST_GUESS"] * 4
    assert network([1.3], *spatial) == ["FIRST_GUESS|BUDDY"]
    assert network([0.5, 0.5, -0.5, 0.5], *spatial) == ["-", "-", "BUDDY", "-"]
