"""The first guess in a product: early or at the cutoff, late or broken, and `obstream screen`."""

import asyncio
import errno
import hashlib
import json
import shutil
import sys
from functools import cache

import numpy as np
import pytest

from obstream.config import load_settings
from obstream.errors import FormatError, ObstreamError
from obstream.formats import grib
from obstream.formats.cma.reader import CmaFile
from obstream.handlers.arrival.steps import Decoder
from obstream.handlers.cutoff.background import departures
from obstream.handlers.cutoff.background.cache import FieldCache
from obstream.model.cycles import Product
from obstream.sinks.output.folder import OutputFolder, file_facts
from obstream.stream import delivery
from obstream.stream.context import Context
from obstream.stream.product import write_files
from obstream.stream.replay import replay
from obstream.stream.window import DueProduct, Window
from obstream.tools.export import export_product
from obstream.tools.rescreen import screen_product
from tests.support.grib import GLOBE, field, saved, standard_atmosphere
from tests.support.real import DATA, needs_data
from tests.support.reports import CYCLE, run, synop, temp
from tests.support.service import feed

CYCLE_S = int(CYCLE.timestamp())
CORRECTED = "tendency_correction.enabled=true"


@cache
def atmosphere(warmer=0):
    return b"".join(standard_atmosphere(warmer, grid=GLOBE))


@cache
def bulletins():
    return feed(load_settings(None, []), first_s=CYCLE_S, reports=1500)


def files(product):
    """Return the files, having checked that the manifest vouches for exactly these."""
    listed = json.loads((product / "manifest.json").read_text())["files"]
    found = {p.name: file_facts(p) for p in product.iterdir() if p.name != "manifest.json"}
    assert found == listed
    return found


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """One feed's product without a first guess and with one, and the setting that names it."""
    root = tmp_path_factory.mktemp("made")
    setting = saved(root / "fg", atmosphere())
    plain, screened = (run(root, bulletins(), CORRECTED, *more) for more in ([], [setting]))
    return plain.ecma().parent, screened.ecma().parent, setting


@needs_data
def test_real_synops_against_a_real_forecast(tmp_path):
    settings = load_settings(None, [f'background.files=["{DATA}/grib/t2m_grib.grib"]'])
    (product,) = replay([DATA / "bufr/surface/obs_3day.bufr"], tmp_path, settings).products
    data = CmaFile(product / "ECMA.conv").batch().data
    found = data.first_guess_departure[data.variable == 39]
    assert len(found) == pytest.approx(1470, abs=10)
    assert (found.mean(), found.std()) == pytest.approx((0.2, 2.45), abs=0.05)


def test_the_manifest_names_the_fields_by_content(tmp_path):
    content = field("2t", 279, hours=1)
    saved(tmp_path / "fg_2024011500", content)
    result = run(tmp_path, [synop()], f'background.files=["{tmp_path}/fg_{{cycle-12h:%Y%m%d%H}}"]')
    assert result.reports()[0].values(39, word=13) == pytest.approx([1])
    account = result.manifest()["applied"]["background.files"]
    assert account["files"] == [hashlib.sha256(content).hexdigest()]
    assert account["valid_times"] == {"2024-01-15T13:00:00Z": ["2t"]}
    assert str(tmp_path) not in json.dumps(result.manifest())


@pytest.mark.parametrize(
    ("content", "more", "reason"),
    [
        (None, [], "no file matches"),
        (lambda: b"", [], "empty"),
        (lambda: b"<html>404</html>", [], "not a GRIB file"),
        (lambda: atmosphere()[:-9], [], "cut short"),
        (lambda: field("2t", 280, hours=24), [], "valid near the cycle"),
        (lambda: field("2t", 280, grid=GLOBE | {"Ni": 3600, "Nj": 181}), ["max_mb=1"], "max_mb"),
    ],
)
def test_a_broken_field_costs_only_the_departures(tmp_path, content, more, reason):
    if content:
        saved(tmp_path / "fg", content())
    overrides = [f"background.{item}" for item in (f'files=["{tmp_path}/fg"]', *more)]
    result = run(tmp_path, [synop()], *overrides)
    (report,), account = result.reports(), result.manifest()["applied"]["background.files"]
    assert report.status == 1
    assert int(report.values(39, word=6)[0]) & 4
    assert not account["used"]
    assert reason in account["reason"]


def test_early_departures_are_reused_and_change_no_byte(made, tmp_path, monkeypatch):
    _, expected, _ = made
    computed, compute = [], departures._computed
    monkeypatch.setattr(
        departures, "_computed", lambda batch, *a: computed.append(len(batch)) or compute(batch, *a)
    )

    def produce(name, before, memory_mb=512):
        """Return how many reports were compared early, and how many at the cutoff."""
        setting = saved(tmp_path / name, before)
        settings = load_settings(None, [setting, CORRECTED, f"window.memory_mb={memory_mb}"])
        window, decoder = Window(settings), Decoder(settings)
        computed.clear()
        for part in (bulletins()[::2], bulletins()[1::2]):
            window.add(decoder.process(part))
        decoder.close()
        early = sum(computed)
        saved(tmp_path / name, atmosphere())
        window.close_through(window.last_cutoff_ms())
        (due,) = (
            d for d in window.outbox if isinstance(d, DueProduct) and d.product.cycle_s == CYCLE_S
        )
        written = write_files(due, OutputFolder(tmp_path / f"{name}.out"), settings).files
        assert "ECMA.conv" in written
        assert written.items() <= files(expected).items()
        return early, sum(computed) - early

    early, everything = produce("absent", b"")
    assert early == 0
    assert produce("replaced", atmosphere(warmer=5))[1] == everything
    early, again = produce("present", atmosphere(), memory_mb=1)
    assert 0 < again < everything / 2 < early


def test_a_merged_sounding_is_compared_whole(made, tmp_path):
    lower, upper = temp([(85000, 65536, 280.0)]), temp([(60000, 8192, 262.0)])
    (report,) = run(tmp_path, [lower, upper], made[2]).reports()
    assert report.values(2, word=13) == pytest.approx([280 - 278.68, 262 - 260.8], abs=0.2)


def test_screening_later_gives_the_same_files_and_can_be_repeated(made, tmp_path):
    plain, expected, setting = made
    before, settings = files(plain), load_settings(None, [setting, CORRECTED])
    rejected = [(CmaFile(p / "ECMA.conv").body(5) == 4).sum() for p in (plain, expected)]
    assert rejected[1] > rejected[0]

    other = load_settings(None, [saved(tmp_path / "other", atmosphere(warmer=15))])
    screen_product(plain, tmp_path / "out", other)
    assert files(plain) == before
    assert files(tmp_path / "out")["ECMA.conv"] != files(expected)["ECMA.conv"]
    screen_product(tmp_path / "out", None, settings)
    assert files(tmp_path / "out") == files(expected)
    applied = [
        json.loads((p / "manifest.json").read_text())["applied"]
        for p in (tmp_path / "out", expected)
    ]
    assert applied[0] == applied[1]
    unscreened, screened, direct = (
        json.loads((p / "manifest.json").read_text())["data"]
        for p in (plain, tmp_path / "out", expected)
    )
    assert unscreened != screened == direct


def test_screening_makes_the_listings_again(made, tmp_path):
    product, wanted = (shutil.copytree(p, tmp_path / str(n)) for n, p in enumerate(made[:2]))
    for folder in (product, wanted):
        export_product(folder, ["listings"], None, load_settings(None, []))
    assert files(product)["YUQUCTL"] != files(wanted)["YUQUCTL"]
    screen_product(product, None, load_settings(None, [made[2], CORRECTED]))
    assert files(product) == files(wanted)


def test_screening_that_fails_leaves_no_false_manifest(made, tmp_path, monkeypatch):
    plain, expected, setting = made
    product, settings = shutil.copytree(plain, tmp_path / "product"), load_settings(None, [setting])
    with pytest.raises(ObstreamError, match="no first guess"):
        screen_product(product, None, load_settings(None, [saved(tmp_path / "none")]))
    assert files(product) == files(plain)

    def failing(self, staged, name, place=OutputFolder.place):
        if name == "feedback.conv.bufr":
            raise OSError("the disk has gone")
        place(self, staged, name)

    with monkeypatch.context() as patch:
        patch.setattr(OutputFolder, "place", failing)
        with pytest.raises(OSError, match="gone"):
            screen_product(product, None, settings)
    assert not (product / "manifest.json").exists()
    screen_product(product, None, settings)
    assert files(product) == files(expected)

    words = np.fromfile(product / "ECMA.conv", ">f8")
    words[-3] += 1e6
    words.tofile(product / "ECMA.conv")
    with pytest.raises(FormatError, match="not the file that the manifest lists"):
        screen_product(product, None, settings)


def test_a_reader_that_dies_costs_only_its_file(tmp_path, monkeypatch):
    dying = (
        "import os, pickle; w = pickle.dumps(0); os.write(1, len(w).to_bytes(8) + w); os._exit(6)"
    )
    monkeypatch.setattr(grib, "_WORKER", (sys.executable, "-S", "-c", dying))
    result = run(tmp_path, [synop()], saved(tmp_path / "fg", field("2t", 280)))
    assert result.reports()[0].status == 1
    assert "died" in result.manifest()["applied"]["background.files"]["reason"]


def test_a_field_that_cannot_be_decoded_costs_only_the_cycles_that_need_it(tmp_path):
    broken = bytearray(field("2t", lambda latitude, _: 280 + latitude / 10, hours=24))
    packing = broken.index(b"\0\0\0\x15\5")  # section 5
    broken[packing + 19] = 60  # more bits a value than the data section holds
    settings = load_settings(None, [saved(tmp_path / "fg", field("2t", 280), bytes(broken))])
    alone, cache = FieldCache(settings).latest(CYCLE_S).account, FieldCache(settings)
    assert alone["used"]
    assert "damaged" in cache.latest(CYCLE_S + 86400).account
    assert cache.latest(CYCLE_S).account == alone


def test_a_read_error_at_one_cycle_does_not_cost_the_next(tmp_path, monkeypatch):
    def listing(*_):
        raise OSError(errno.EIO, "Input/output error")

    cache = FieldCache(load_settings(None, [saved(tmp_path / "fg", field("2t", 280))]))
    with monkeypatch.context() as patch:
        patch.setattr(grib.GribReader, "listing", listing)
        assert cache.latest(CYCLE_S - 21600).account["reason"] == "Input/output error"
    assert cache.latest(CYCLE_S).account["used"]


def test_a_field_is_ready_when_it_is_whole_and_spans_the_cycle(tmp_path):
    cache = FieldCache(load_settings(None, [saved(tmp_path / "fg", field("2t", 280, hours=-3))]))
    assert not cache.ready(CYCLE_S)
    saved(tmp_path / "fg", field("2t", 280), field("2t", 280, hours=3)[:50])
    assert not cache.ready(CYCLE_S)
    saved(tmp_path / "fg", field("2t", 280))
    assert cache.ready(CYCLE_S)


@pytest.mark.parametrize(
    ("case", "looks", "goes_on"),
    [
        ("arrives", 3, True),
        ("never", 5, True),
        ("stops", 2, False),
        ("drain", 0, True),
        ("stream", 0, True),
    ],
)
def test_the_wait_for_a_late_field(monkeypatch, case, looks, goes_on):
    source = "stream" if case == "stream" else "wall"
    settings = load_settings(None, ['background.files=["fg"]', f"clock.source={source}"])
    context, seen = Context(settings, drain=case == "drain"), []

    def has_arrived(*_):
        seen.append(True)
        if case == "stops" and len(seen) == 2:
            context.stopping.set()
        return case == "arrives" and len(seen) == 3

    # Each look takes a minute of the five that count from the cutoff.
    monkeypatch.setattr(delivery, "now_ms", lambda: 60_000 * len(seen))
    monkeypatch.setattr(delivery, "has_arrived", has_arrived)
    monkeypatch.setattr(delivery, "_LOOK_EVERY_S", 0.02)
    due = DueProduct(Product(0, 0, "main"), {"conv": []}, {}, final=True)
    assert asyncio.run(delivery.await_background(due, context)) == goes_on
    assert len(seen) == looks
