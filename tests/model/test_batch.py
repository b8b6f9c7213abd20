import numpy as np
import pytest

from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import Coordinate, ObsType, Variable
from obstream.model.flags import DatumEvent, ReportEvent, Status
from obstream.model.outcomes import Outcomes, Quarantined
from obstream.model.reports_record import ReportsRecord

U, V = Variable(3), Variable(4)


@pytest.fixture
def batch():
    """A sounding of two levels, a report without data, and a surface report."""
    reports = Reports(3, count=[3, 0, 2], offset=[10, 11, 12], obs_type=ObsType.TEMP)
    data = Data(5, variable=[U, V, U, U, V], value=[1, 2, 3, 4, 5], level_number=[0, 0, 1, 1, 1])
    return Batch(reports, data)


def test_data_belong_to_reports_and_levels(batch):
    assert batch.bounds().tolist() == [0, 3, 3, 5]
    assert batch.owner().tolist() == [0, 0, 0, 2, 2]
    assert batch.level_index().tolist() == [0, 0, 1, 2, 2]
    assert batch.total(batch.data.variable == U).tolist() == [2, 0, 1]


def test_beside_stays_on_the_level_and_in_the_report(batch):
    [v] = batch.beside(np.array([0, 2, 3]), V)
    assert v == pytest.approx([2, np.nan, 5], nan_ok=True)


@pytest.mark.parametrize(
    ("rows", "counts", "values"),
    [([2, 1, 0], [2, 0, 3], [4, 5, 1, 2, 3]), ([False, True, True], [0, 2], [4, 5])],
)
def test_take_brings_the_data_along(batch, rows, counts, values):
    taken = batch.take(np.array(rows))
    assert (taken.reports.count.tolist(), taken.data.value.tolist()) == (counts, values)


def test_a_rejected_report_keeps_its_values_and_earlier_events(batch):
    batch.data.reject(np.array([3]), DatumEvent.MISSING_LEVEL)
    batch.reject(np.array([False, False, True]), ReportEvent.REDUNDANT)
    assert batch.reports.status.tolist() == [Status.ACTIVE] * 2 + [Status.REJECTED]
    assert batch.reports.events.tolist() == [0, 0, 1 << 9]
    assert batch.data.status.tolist() == [Status.ACTIVE] * 3 + [Status.REJECTED] * 2
    assert batch.data.events.tolist() == [0, 0, 0, 1 << 25 | 1, 1 << 25]
    assert batch.data.value.tolist() == [1, 2, 3, 4, 5]


def test_concat_and_groups(batch):
    [(group, joined)] = Batch.concat([batch, Batch(), batch]).by_group()
    assert (group, joined.bounds().tolist()) == ("conv", [0, 3, 3, 5, 8, 8, 10])


def test_a_sensor_does_not_keep_the_columns_of_another():
    reports = Reports(3, sensor=[b"mhs", b"hirs", b"hirs"], cloud_cover=[np.nan, np.nan, 20])
    groups = dict(Batch(reports).by_group())
    assert groups["hirs"].reports.cloud_cover[1] == 20
    assert not groups["mhs"].reports.uses("cloud_cover")


def test_an_empty_batch():
    empty = Batch()
    assert list(empty.by_group()) == []
    assert empty.total(empty.data.events).tolist() == []
    assert empty.beside(np.array([], int), U)[0].tolist() == []


def test_only_a_pressure_level_is_a_pressure():
    data = Data(2, coordinate=[Coordinate.PRESSURE, Coordinate.HEIGHT], level=[85000, 1500])
    assert data.pressure() == pytest.approx([85000, np.nan], nan_ok=True)


def test_a_record_drops_what_came_of_earlier_bulletins(batch):
    quarantined = [Quarantined(b"", "", 0, "", offset) for offset in (10, 11)]
    rest = ReportsRecord(batch, Outcomes(3, offset=[10, 11, 12]), quarantined).from_offset(11)
    assert (rest.batch.data.value.tolist(), rest.outcomes.offset.tolist()) == ([4, 5], [11, 12])
    assert rest.quarantined == quarantined[1:]
