"""`obstream monitor`, on products with known departures."""

import numpy as np
import pytest

from obstream.errors import ObstreamError, UsageError
from obstream.tools.robust_sums import RobustSums
from tests.support.products import CYCLE_S, product, report
from tests.support.reports import amdar, run, synop

CYCLES = [CYCLE_S + 21600 * n for n in range(3)]
NOISE = np.random.default_rng(8).normal(size=(3, 4))
QUOTED = ('A "B\\ #1', "LONG, WITH; MARKS*")


def t2m(station, departure, time, code_type=11, **header):
    datum = {"variable": 39, "first_guess_departure": departure, "status": header.get("status", 1)}
    return report(station, code_type, [datum], time=time, **header)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    root = tmp_path_factory.mktemp("cycles")
    for cycle, noises in zip(CYCLES, NOISE, strict=True):
        reports = [t2m("RARE", 30, cycle)]
        for hour, noise in enumerate(noises):
            time = cycle + 3600 * (hour - 2)
            profile = [
                {"variable": 2, "level": level, "first_guess_departure": noise + bias}
                for level, bias in ((85000, 0), (30000, 3), (25000, 3))
            ]
            reports += [
                t2m("GOOD", noise, time),
                t2m("GOOD", 50, time, status=4, events_2=2),  # superseded
                t2m("MENDED", noise, time, status=12),
                t2m("10384", noise + 3, time, status=4),
                t2m("NOISY", 4 * (-1) ** hour, time),
                t2m("SPIKY", noise + 40 * (hour == 0), time),
                t2m("SHIP", 9, time, 21),
                *(report(name, 144, profile, time=time) for name in QUOTED),
            ]
        product(root, reports, cycle)
        product(root, [t2m("GOOD", 99, cycle)], cycle, ("zearly", 1))
    return root


def test_figures_and_verdicts(archive, obstream):
    rows = {(row["station"], row["layer"]): row for row in obstream.json("monitor", archive)}
    assert {key: row["verdict"] for key, row in rows.items()} == {
        ("GOOD", "surface"): "ok",
        ("MENDED", "surface"): "ok",
        ("10384", "surface"): "bias",
        ("NOISY", "surface"): "spread",
        ("SPIKY", "surface"): "gross",
        ("RARE", "surface"): "too few",
        ("SHIP", "surface"): "shared identity",
        **{(name, "1200-775 hPa"): "ok" for name in QUOTED},
        **{(name, "450-225 hPa"): "bias" for name in QUOTED},
    }
    good, spiky, aloft = (
        rows["GOOD", "surface"],
        rows["SPIKY", "surface"],
        rows[QUOTED[1], "450-225 hPa"],
    )
    assert (good["count"], good["cycles"], aloft["count"], aloft["reports"]) == (12, 3, 24, 12)
    assert (good["bias"], good["spread"]) == pytest.approx((NOISE.mean(), NOISE.std(ddof=1)))
    assert (spiky["bias"], spiky["gross_share"]) == pytest.approx((NOISE[:, 1:].mean(), 0.25))


def test_the_service_reads_the_proposal(archive, obstream, tmp_path):
    path = tmp_path / "proposed.toml"
    assert "GOOD" not in obstream("monitor", archive, "--out", path, "--suspect")
    assert "TOML, 5 rules" in obstream("blacklist", "check", path)
    feed = [
        synop(),
        synop({1002: 385}),
        amdar({1008: QUOTED[0]}),
        amdar({1008: QUOTED[0], 7010: 900}, 9),
    ]
    done = run(tmp_path, feed, f'blacklist.files=["{path}"]', 'output.formats=["cma"]')
    assert [r.values(39, 5) + r.values(2, 5) for r in done.reports()] == [[12], [1], [12], [1]]
    assert "LONG? WITH? MARKS?" in path.read_text()

    obstream("monitor", archive, "--out", path, "--from", "2024-01-15T18:00Z")
    assert "0 rules" in obstream("blacklist", "check", path)
    path.write_text("# mine\n")
    with pytest.raises(UsageError, match="not an earlier proposal"):
        obstream("monitor", archive, "--out", path)


def test_overlapping_windows_count_a_report_once(tmp_path, obstream):
    for cycle in CYCLES:
        reports = [t2m("A", 1, cycle + 3600 * hour) for hour in range(-6, 6)]
        product(
            tmp_path,
            reports,
            cycle,
            ("main", 7),
            ['cycle.window=["-6h", "6h"]', 'cycle.cutoffs={main="7h"}'],
        )
    assert obstream.json("monitor", tmp_path)[0]["count"] == 24


def test_no_departures_and_a_damaged_product(tmp_path, obstream):
    with pytest.raises(UsageError, match="no product"):
        obstream("monitor", tmp_path)
    product(tmp_path, [t2m("A", np.nan, CYCLE_S)])
    with pytest.raises(ObstreamError, match="have no first-guess departures"):
        obstream("monitor", tmp_path, "--out", tmp_path / "list.toml")
    assert not (tmp_path / "list.toml").exists()
    folders = [product(tmp_path, [t2m("A", 1, cycle)], cycle) for cycle in CYCLES[1:]]
    (folders[0] / "ECMA.conv").write_bytes(b"cut")
    with pytest.raises(ObstreamError, match=r"left out: .*not a CMA file"):
        obstream("monitor", tmp_path, "--out", tmp_path / "list.toml")
    assert "from 1 cycles" in (tmp_path / "list.toml").read_text()


@pytest.mark.parametrize("bias", [0, -4, 30])
def test_outliers_do_not_move_the_figures(bias):
    random, sums = np.random.default_rng(3), RobustSums()
    clean = random.normal(bias, 2, 900)
    values = random.permutation(np.append(clean, random.uniform(200, 900, 100)))
    for part in np.array_split(values, 7):
        sums.add(np.zeros(len(part), np.int64), part, np.full(len(part), 2.0))
    assert np.ravel(sums.moments()) == pytest.approx([1000, clean.mean(), clean.std(ddof=1), 2])


def test_satellites_are_listed_by_channel_and_layer(tmp_path, obstream):
    off = {"first_guess_departure": 3.0}
    channel = off | {"variable": 119, "coordinate": 3, "level": 7}
    reports = [
        report("209", 210, [channel], sensor=b"amsua", instrument=3),
        report("57", 88, [off | {"variable": 3, "level": 30000}]),
        report("4", 301, [off | {"variable": 125}]),
    ]
    path, least = tmp_path / "list.toml", ("min_reports=1", "min_cycles=1")
    options = [f"--set=station_monitor.{setting}" for setting in least]
    obstream("monitor", product(tmp_path, reports), "--out", path, *options)
    shown = obstream("blacklist", "check", path)
    assert "instrument 3; variable 119 brightness_temperature; channel 7;" in shown
    assert "variable 3 u, 4 v; layer 450 to 225 hPa" in shown
    assert "station 4; type 9 scatterometer; variable 125" in shown


def test_errors_that_differ_within_a_series_explain_its_spread():
    errors, sums = np.tile([1e-3, *[1e-6] * 9], 400), RobustSums()
    departures = np.random.default_rng(1).normal(0, errors)
    sums.add(np.zeros(len(errors), np.int64), departures, errors)
    assert sums.moments().deviation == pytest.approx(sums.moments().expected, rel=0.1)
