"""A replay tells why input went no further, and its remedies work."""

import pytest

import obstream
from obstream.cli.display import show_summary
from obstream.config import load_settings
from obstream.errors import ObstreamError
from obstream.stream.replay import replay
from tests.support.ncep import examples
from tests.support.reports import synop

METARS = "".join(f"METAR EGLL 31{hour:02}20Z 24010KT 9999 12/08 Q1015=\n" for hour in range(8))
SYNOPS = "AAXX 15121\n" + "".join(f"1038{n} 42970 52705 10100 20050 30055=\n" for n in range(9))
OTHER_TEXT = "SXUS01 KWBC 151200\nHELLO WORLD 123 456\n"
JANUARY, APRIL = (f"input.reference_time=2024-{month}-15T12:00Z" for month in ("01", "04"))


def run(folder, content, *overrides, cycle_s=None):
    (folder / "in").write_bytes(content if isinstance(content, bytes) else content.encode())
    return replay([folder / "in"], folder / "out", load_settings(None, overrides), cycle_s=cycle_s)


def listed(folder):
    rows = [f"{10380 + n},,52,13,50" for n in range(9)] + [",EGLL,51.5,-0.5,25"]
    header = "traditional_station_identifier,icao,latitude,longitude,elevation"
    (folder / "stations.csv").write_text("\n".join([header, *rows]))
    return f'stations.files=["{folder / "stations.csv"}"]'


def test_undated_synops_are_told_of_the_month_and_the_list_at_once(tmp_path, capsys):
    show_summary(run(tmp_path, SYNOPS), tmp_path)
    shown = capsys.readouterr().out
    assert "9 reports: no month and year" in shown
    assert "--set input.reference_time=" in shown and "stations.files" in shown


def test_each_unknown_station_is_counted_and_the_remedy_works(tmp_path):
    [cause] = run(tmp_path, SYNOPS, JANUARY).causes
    assert (cause.number, cause.unit) == (9, "reports")
    assert "stations.files=" in cause.remedy
    summary = run(tmp_path, SYNOPS, JANUARY, listed(tmp_path))
    assert (summary.causes, len(summary.products)) == ([], 1)


def test_a_day_that_the_month_lacks_points_to_the_month(tmp_path):
    [cause] = run(tmp_path, METARS, APRIL, listed(tmp_path)).causes
    assert cause.number == 8
    assert "input.reference_time" in cause.remedy


def test_the_cycles_that_were_not_asked_for_are_named(tmp_path):
    [cause] = run(tmp_path, METARS, JANUARY, listed(tmp_path), cycle_s=0).causes
    assert str(cause) == "2 cycles: not asked for (20240131T000000Z to 20240131T060000Z)"


def test_reports_in_no_window_are_counted_once(tmp_path):
    summary = run(tmp_path, METARS, JANUARY, listed(tmp_path), 'cycle.window=["-1h","1h"]')
    [cause] = summary.causes
    assert cause.number == 5  # all but those of 00:20, 05:20 and 06:20
    assert "cycle.window" in cause.remedy


def test_the_most_frequent_cause_comes_first(tmp_path):
    causes = run(
        tmp_path, synop()[:70] + synop() + b"\nSMDL01 EDZW 151200\n" + SYNOPS.encode()
    ).causes
    assert [(cause.number, cause.unit) for cause in causes] == [(9, "reports"), (1, "bulletins")]


@pytest.mark.parametrize(
    "content",
    [OTHER_TEXT, "STATION,TEMP\nA,12.3\n", "<html>404</html>", "HTXA50 ECMF 151200\nGRIB\0\0\0\2"],
)
def test_input_that_is_all_of_an_unknown_form_is_a_failure(tmp_path, content):
    with pytest.raises(ObstreamError, match=r"no bulletin could be read: \w"):
        run(tmp_path, content).raise_if_unread()


def test_nceps_tables_are_no_cause(tmp_path):
    summary = run(tmp_path, examples()[0])
    assert summary.counts["bulletins", "BUFR table", "filtered"]
    assert (summary.causes, len(summary.products)) == ([], 1)


def test_the_function_returns_its_summary_though_all_is_quarantined(tmp_path, caplog):
    (tmp_path / "in").write_text(METARS)
    assert obstream.replay(tmp_path / "in", tmp_path / "out").products == []
    assert "input.reference_time" in caplog.text


def test_an_unknown_form_among_reports_is_only_a_cause(tmp_path):
    summary = run(tmp_path, synop() + b"\n" + OTHER_TEXT.encode())
    summary.raise_if_unread()
    assert list(map(str, summary.causes)) == ["1 bulletin: text in no known code form"]
