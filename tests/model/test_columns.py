import sys

import numpy as np
import pytest

from obstream.model.batch import Reports
from obstream.model.columns import Array, Columns, column, objects, offsets, ranges, run_starts


class Table(Columns):
    number: Array = column(np.int16, -1)
    name: Array = column("S4", b"")


def test_a_column_takes_memory_once_it_is_used():
    table = Table(3)
    assert (table.nbytes, table.filled()) == (0, {})
    table.number[1] = 5
    assert (table.nbytes, table.number.tolist()) == (6, [-1, 5, -1])
    assert Table(3).number.tolist() == [-1] * 3


def test_a_scalar_fills_the_column_and_a_wrong_length_is_refused():
    assert Table(2, name=b"ab").name.tolist() == [b"ab"] * 2
    with pytest.raises(ValueError, match="column number has shape"):
        Table(2, number=[1, 2, 3])


@pytest.mark.parametrize(("rows", "taken"), [([2, 0], [9, 7]), ([False, True, True], [8, 9])])
def test_take_copies(rows, taken):
    table = Table(3, number=[7, 8, 9])
    part = table.take(np.array(rows))
    table.number[:] = 0
    assert (len(part), part.number.tolist()) == (2, taken)


def test_span_is_a_view():
    table = Table(3, number=[7, 8, 9])
    table.span(1, 3).number[0] = 0
    assert table.number.tolist() == [7, 0, 9]


def test_concat_fills_what_a_part_lacks():
    joined = Table.concat([Table(1, number=4), Table(), Table(2, name=b"x")])
    assert (joined.number.tolist(), joined.name.tolist()) == ([4, -1, -1], [b"", b"x", b"x"])
    assert len(Table.concat([])) == 0


def test_runs():
    assert offsets(np.array([100, 0, 100], np.int8)).tolist() == [0, 100, 100, 200]
    assert ranges(np.array([5, 9, 1]), np.array([2, 0, 3])).tolist() == [5, 6, 1, 2, 3]
    assert run_starts(np.array([1, 1, 1, 2]), np.array([0, 0, 1, 1])).tolist() == [1, 0, 1, 1]
    assert run_starts(np.array([])).tolist() == []


def test_objects_stay_whole():
    assert objects([b"a\0", (1, 2)]).tolist() == [b"a\0", (1, 2)]


def test_tables_join_while_another_thread_first_uses_their_columns():
    part, unused = Reports(2, time=[1, 2], count=3), iter(Reports.schema)

    def between_lines(*_):
        getattr(part, next(unused, "time"))
        return between_lines

    tracer = sys.gettrace()
    sys.settrace(between_lines)
    try:
        joined = Reports.concat([part, part])
    finally:
        sys.settrace(tracer)
    assert joined.time.tolist() == [1, 2, 1, 2]
