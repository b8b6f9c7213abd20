"""The settings that a product keeps."""

import json
from pathlib import Path

import pytest

from obstream.config import load_settings
from obstream.config.kept import _shaping, kept_settings, load_kept
from obstream.config.settings import Settings

READY_FILES = sorted((Path(__file__).parents[2] / "config").glob("*.toml"))


@pytest.mark.parametrize("file", [None, *READY_FILES], ids=lambda file: file and file.name)
def test_kept_settings_load_as_the_same(file):
    settings = load_settings(file, ["input.reference_time=2022-03-21T12:00Z"])
    assert load_kept(kept_settings(settings)).digest() == settings.digest()


def test_every_section_loads_again():
    every = _shaping(Settings(), list(Settings.model_fields))
    assert load_kept(json.loads(json.dumps(every))).digest() == Settings().digest()


def test_a_table_is_kept_by_its_rows_and_not_by_its_path(tmp_path):
    table = tmp_path / "bias.csv"
    table.write_text("satellite,speed,bias\n4,10,0.5\n*,20,1\n")
    settings = load_settings(None, {"scatterometer.speed_bias": table})
    kept = kept_settings(settings)
    table.unlink()
    assert "bias.csv" not in json.dumps(kept)
    assert load_kept(kept).digest() == settings.digest()


def test_neither_the_log_nor_a_path_nor_the_spelling_shows():
    other = ["cycle.length=360m", 'cycle.window=["-3h","3h"]', "journal.path=x", "bias.files=y"]
    assert kept_settings(load_settings(None, other)) == kept_settings(load_settings())


def test_a_secret_is_not_kept_and_comes_back_from_the_file(tmp_path, monkeypatch):
    info = tmp_path / "logs_in-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: logs_in\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[obstream.checks]\nlogs_in = builtins:dict\n")
    monkeypatch.syspath_prepend(tmp_path)
    given = {"checks.plug_ins.logs_in.token": "s3cret", "journal.path": "here.sqlite"}
    kept = kept_settings(load_settings(given))
    assert "s3cret" not in json.dumps(kept)
    again = load_kept(kept, given | {"output.experiment": "since"})
    assert again.digest() == load_settings(given).digest()
    assert again.journal.path == Path("here.sqlite")


def test_a_changed_copy_does_not_inherit_what_was_worked_out_for_the_original():
    settings = load_settings()
    digest, kept = settings.digest(), kept_settings(settings)
    usage = settings.usage.model_copy(update={"humidity": "all"})
    changed = settings.model_copy(update={"usage": usage})
    assert changed.digest() != digest
    assert kept_settings(changed)["usage"]["humidity"] == "all"
    assert (settings.digest(), kept_settings(settings)) == (digest, kept)
    assert "usage" not in kept
