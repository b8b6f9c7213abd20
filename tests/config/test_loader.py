"""Settings from files and overrides."""

import re

import pytest

from obstream.config import load_settings
from obstream.errors import UsageError
from obstream.model.cycles import Schedule


def test_the_default_cycle():
    assert load_settings().cycle.schedule == Schedule(
        21600, -10800, 10800, 3600, (("main", 13200),)
    )


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ('"2h30m"', 9000), ("45s", 45), ("'1.5h'", 5400), ("2H 30MIN", 9000), ("1w1d", 691200),
        ("-3h", -10800), ("+90m", 5400), ("0", 0), ("2000ms", 2), ("0.1h", 360),
    ],
)  # fmt: skip
def test_durations(text, seconds):
    assert load_settings(None, [f"cycle.cutoffs.main={text}"]).cycle.cutoffs == {"main": seconds}


def test_a_delay_may_be_under_a_second():
    assert load_settings(None, ["decoder.timeout=250ms"]).decoder.timeout == 0.25


def test_overrides_win_over_the_file_and_the_last_over_the_first(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text('[cycle]\nlength = "3h"\nslot = "30m"\ncutoffs = { late = "5h" }\n')
    overrides = ["cycle.length=1h", "cycle.length = 12h", "cycle.cutoffs.early=1h"]
    assert load_settings(path, overrides).cycle.schedule == Schedule(
        43200, -21600, 21600, 1800, (("early", 3600), ("late", 18000))
    )


@pytest.mark.parametrize(
    ("override", "cutoffs"),
    [
        ("cycle.cutoffs.early=1h", {"early": 3600, "main": 13200}),
        ('cycle.cutoffs={ early = "1h" }', {"early": 3600}),
    ],
)
def test_one_cutoff_is_added_and_a_table_replaces(override, cutoffs):
    assert load_settings(None, [override]).cycle.cutoffs == cutoffs


def test_a_string_whose_quotes_the_shell_took():
    settings = load_settings(None, ["kafka.bootstrap_servers=localhost:9092"])
    assert settings.kafka.bootstrap_servers == "localhost:9092"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        *((f"cycle.length={text}", "cycle.length: .* is no duration")
          for text in ("6", "six", "", "h", "6h-1m", "1,5h", "true", "--6h")),
        ("cycle.length=0s", "cycle.length: must be more than zero"),
        ("cycle.length=1.5s", "cycle.length: .* whole number of seconds"),
        ("cycle.length=99999w", "cycle.length: .* 100 years"),
        ("cycle.lenght=6h", "cycle.lenght: no such setting"),
        ("cycel.length=6h", "cycel: no such setting"),
        ('cycle.window=["3h", "-3h"]', "cycle: the window must start before it ends"),
        ('cycle.window=["-3h", "x"]', "cycle.window.1: 'x' is no duration"),
        ('cycle.window=["-9d", "3h"]', "cycle: .* 24 cycle lengths"),
        ("cycle.slot=1m", "cycle: .* make cycle.slot longer"),
        ("cycle.cutoffs={}", "cycle: at least one cutoff"),
        ('cycle.cutoffs={ "../up" = "1h" }', "cycle: cutoff name '../up'"),
        ("clock.source=sundial", "clock.source: .*'wall' or 'stream'"),
        ("kafka.bulletin_partitions=0", "kafka.bulletin_partitions: "),
        ("errors.humidity.dry=nan", "errors.humidity.dry: "),
        ("errors.wind.temp=[1, 2]", "errors: wind.temp has 2 values, not 15"),
        ("errors.levels_hpa=[10, 1000]", "errors: levels_hpa must fall"),
        ("cycle.length", "--set cycle.length: expected KEY=VALUE"),
        ('cycle.window=["3h"', "--set cycle.window: not a TOML value"),
        ("cycle.cutoffs.main.x=1", "--set cycle.cutoffs.main.x: main is not a table"),
    ],
)  # fmt: skip
def test_an_error_names_the_key(override, message):
    with pytest.raises(UsageError, match=f"^{message}"):
        load_settings(None, [override])


def test_all_errors_are_listed():
    with pytest.raises(UsageError, match=r"cycle\.slot: .*\nclock\.grace: "):
        load_settings(None, ["cycle.slot=x", "clock.grace=y"])


def test_a_syntax_error_names_file_and_line(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text("[cycle]\n# comment\nlength = 6h\n")
    with pytest.raises(UsageError, match=rf"^{re.escape(str(path))}:3: not valid TOML"):
        load_settings(path)


@pytest.mark.parametrize(
    ("override", "changes"),
    [
        ("cycle.length=3h", True),
        ("cycle.cutoffs.main=4h", True),
        ("errors.humidity.dry=0.3", True),
        ("cycle.length=360m", False),
        ('cycle.window=["-3h", "3h"]', False),
        ("kafka.bootstrap_servers=localhost:9092", False),
        ("window.memory_mb=1", False),
    ],
)
def test_the_digest_follows_what_shapes_a_product(override, changes):
    assert (load_settings(None, [override]).digest() != load_settings().digest()) == changes
