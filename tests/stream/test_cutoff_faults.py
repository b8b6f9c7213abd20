"""A step that fails at the cutoff costs only the reports that provoke it."""

import errno
import json
import random
from importlib import import_module

import numpy as np
import pytest

from obstream.config import load_settings
from obstream.errors import ObstreamError
from obstream.model.batch import Batch, Reports
from obstream.sinks.output.recording import write_archive
from obstream.stream import isolation
from obstream.stream.isolation import Search
from obstream.stream.replay import replay
from tests.support.reports import amdar, read_cma, received, synop
from tests.support.service import STREAM_CLOCK, contents

BAD = b"10003"
PRODUCT = "20240115T120000Z/main"
# Where to inject, and how to reach the reports among that function's arguments.
STEPS = {
    "duplicates": ("handlers.duplicates.steps", "flag_versions", lambda a: a[0]),
    "screening": ("handlers.cutoff.steps", "thin_reports", lambda a: a[0].reports),
    "finishing": ("handlers.cutoff.steps", "assign_persistence", lambda a: a[0].reports),
    "cma": ("sinks.cma", "CmaSink.write", lambda a: a[1].reports),
    "feedback": ("sinks.feedback", "FeedbackSink.write", lambda a: a[1].reports),
    "origins": ("stream.group_writing", "write_origins", lambda a: a[4]),
}


def inject(monkeypatch, step, provokes=lambda reports: BAD in reports.identity, error=None):
    module, path, reports_of = STEPS[step]
    owner, *_, name = import_module(f"obstream.{module}"), *path.split(".")
    owner = getattr(owner, path.split(".")[0]) if "." in path else owner
    real = getattr(owner, name)

    def faulty(*arguments):
        if provokes(reports_of(arguments)):
            raise error or IndexError("injected")
        return real(*arguments)

    monkeypatch.setattr(owner, name, faulty)


def bulletins(stations=range(1, 8)):
    return [received(amdar(), 4), *(received(synop({1002: n}), 5) for n in stations)]


def replayed(out, feed):
    write_archive(out.with_suffix(".archive"), feed)
    return replay([out.with_suffix(".archive")], out, load_settings())


def manifest(out):
    return json.loads((out / PRODUCT / "manifest.json").read_text())


@pytest.mark.parametrize("step", STEPS)
def test_the_product_is_as_if_the_report_had_not_come(step, tmp_path, monkeypatch):
    replayed(tmp_path / "sound", bulletins([1, 2, 4, 5, 6, 7]))
    inject(monkeypatch, step)
    summary = replayed(out := tmp_path / "out", [*bulletins(), received(synop({1002: 3}), 3)])
    for pattern in ("*/*/ECMA.*", "*/*/feedback.*"):
        assert contents(out, pattern) == contents(tmp_path / "sound", pattern) != {}
    assert manifest(out)["counts"]["reports"]["synop"] == {
        "written": 6,
        "quarantined": 1,
        "repeat": 1,
    }
    (incident,) = manifest(out)["incidents"]
    assert (incident["kind"], incident["subject"], incident["reports"]) == ("cutoff", "conv", 1)
    assert "IndexError: injected" in incident["reason"]
    assert list(contents(out, "quarantine/*.bin").values()) == [synop({1002: 3})]
    assert not list(out.glob(".staging-*"))
    summary.raise_if_unread()


def test_a_failing_background_check_costs_only_its_report(tmp_path, monkeypatch):
    from obstream.handlers.cutoff.background.step import BackgroundStep

    def check(self, batch):
        assert BAD not in batch.reports.identity

    monkeypatch.setattr(BackgroundStep, "check", check)
    monkeypatch.setattr(
        "obstream.stream.group_writing.background_step", lambda s, at: BackgroundStep(s, at)
    )
    replayed(out := tmp_path / "out", bulletins())
    assert manifest(out)["counts"]["reports"]["synop"] == {"written": 6, "quarantined": 1}


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "no space"), MemoryError()])
def test_the_machine_s_fault_is_not_the_reports(error, tmp_path, monkeypatch):
    inject(monkeypatch, "cma", error=error)
    with pytest.raises(type(error)):
        replayed(tmp_path / "out", bulletins())
    assert not contents(tmp_path / "out", "quarantine/*") | contents(tmp_path / "out")


def test_a_failure_in_the_origins_leaves_no_file_that_no_manifest_lists(tmp_path, monkeypatch):
    inject(monkeypatch, "origins", provokes=lambda _: True)
    summary = replayed(out := tmp_path / "out", bulletins())
    assert (summary.products, summary.total("reports", "quarantined")) == ([], 8)
    assert list(out.glob("*Z")) == []


def test_a_step_that_always_fails_makes_no_product_and_says_so(tmp_path, monkeypatch):
    inject(monkeypatch, "screening", provokes=lambda _: True)
    summary = replayed(out := tmp_path / "out", bulletins())
    assert (summary.products, summary.total("reports", "quarantined")) == ([], 8)
    (empty,) = contents(out, "empty/*").values()
    assert json.loads(empty)["incidents"][0]["kind"] == "lost"
    with pytest.raises(ObstreamError, match="ALL the reports of conv"):
        summary.raise_if_unread()


def test_an_encoder_that_always_fails_costs_only_its_format(tmp_path, monkeypatch):
    inject(monkeypatch, "feedback", provokes=lambda _: True)
    replayed(out := tmp_path / "out", bulletins())
    assert len(read_cma(out / PRODUCT / "ECMA.conv")) == 8
    assert manifest(out)["failed"] == {"feedback": "for conv: IndexError: injected"}


def test_the_service_goes_on_and_tells(site, monkeypatch):
    site.set(*STREAM_CLOCK, "observations.enabled=true")
    inject(monkeypatch, "duplicates")
    site.publish(bulletins())
    site.publish_the_end()
    site.drain()
    assert len(read_cma(site.out / PRODUCT / "ECMA.conv")) == 7
    assert contents(site.out, "*/*/ECMA.*") == contents(site.replayed(), "*/*/ECMA.*")
    told = [event for event in site.events("incident") if event["kind"] == "cutoff"]
    assert [(event["cutoff"], event["reports"]) for event in told] == [("early", 1), ("main", 1)]
    assert all(event["incidents"] for event in site.events("product_ready"))
    assert list(contents(site.out, "quarantine/*.bin").values()) == [synop({1002: 3})]


@pytest.mark.parametrize(("stations", "kind"), [((1, 2), "incomplete"), ((1,), "ready")])
def test_a_lost_group_fails_a_drain_and_holds_back_on_ready(stations, kind, journal, monkeypatch):
    def by_type(batch):
        is_synop = np.char.startswith(batch.reports.identity, b"1000")
        groups = {"conv": batch.select(~is_synop), "satob": batch.select(is_synop)}
        return ((name, part) for name, part in groups.items() if len(part))

    monkeypatch.setattr(Batch, "by_group", by_type)
    inject(monkeypatch, "cma", provokes=lambda reports: reports.identity[0].startswith(b"1000"))
    journal.set(f"events.on_ready={json.dumps(['touch', str(journal.root / 'ran')])}")
    journal.publish(bulletins(stations))
    with pytest.raises(ObstreamError, match="ALL the reports of satob"):
        journal.drain()
    assert len(journal.events(f"product_{kind}")) == 1
    assert (journal.root / "ran").exists() == (kind == "ready")
    assert manifest(journal.out) == manifest(journal.replayed())


def searched(names, fails):
    """Return the names that a search blames, and the sizes of its trials."""
    names, sizes = np.array(names), []

    def trial(rows):
        sizes.append(len(rows))
        assert not fails(set(names[rows].tolist()))

    reports = Reports(len(names), time=names, code_type=names % 3)
    return set(names[Search(reports, trial).run()[0]].tolist()), sizes


@pytest.mark.parametrize("seed", range(20))
def test_a_search_blames_lone_culprits_and_one_of_a_pair_in_any_order(seed):
    rng = random.Random(seed)
    names = list(range(rng.randrange(10, 3000)))
    first, second, *lone = rng.sample(names, rng.randrange(2, 9))

    def fails(some):
        return {first, second} <= some or some.intersection(lone)

    blamed, _ = searched(names, fails)
    assert blamed in ({first, *lone}, {second, *lone})
    rng.shuffle(names)
    assert searched(names, fails)[0] == blamed


@pytest.mark.parametrize("every", [1, 3, 50])
def test_a_search_is_bounded_and_leaves_what_passes(every):
    blamed, sizes = searched(range(30_000), lambda some: any(n % every == 0 for n in some))
    assert blamed >= set(range(0, 30_000, every))
    assert every != 3 or len(blamed) == 10_000  # one type fails, and the others are spared
    assert len(sizes) < isolation._MOST_TRIALS + 30
    assert sum(sizes) < 43 * 30_000
