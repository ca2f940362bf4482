"""The screen's table holds what was heard, whoever keeps it and however it grows."""

import numpy as np

from attacks.columns import Columns, GrowingTable, RunningSums


def part(iteration, series):
    values = np.random.default_rng(iteration).normal(size=(len(series), 7))
    return Columns(values, np.full(len(series), iteration), np.array(series))


def test_a_table_that_outgrows_its_room_equals_its_parts_joined():
    table, parts = GrowingTable(3, 7), [part(k, range(k**2)) for k in range(1, 6)]
    for each in parts:
        table.append(each)
    for name, expected in vars(Columns.joined(parts[2:])).items():
        np.testing.assert_array_equal(getattr(table.columns(5), name), expected)


def test_memory_is_used_again_only_once_no_one_reads_it():
    table = GrowingTable(10, 7)
    table.append(part(1, [0, 1]))
    kept = table.columns().values.T[:, 1:]
    table.clear()
    table.append(part(2, [0, 1]))
    np.testing.assert_array_equal(kept[:, 0], part(1, [0, 1]).values[1])
    address = table.columns().values.ctypes.data
    table.clear()
    assert table.length == 0
    table.append(part(3, [0]))
    assert table.columns().values.ctypes.data == address


def test_sums_go_on_through_series_that_come_and_go():
    parts, sums = [part(1, [4, 9]), part(2, [9]), part(3, [2, 4, 9])], RunningSums()
    sums.add(parts[0])
    sums.add(Columns.joined(parts[1:]))
    (a, b), (c,), (_, d, e) = (each.values for each in parts)
    np.testing.assert_allclose(sums.columns().values, [a + d, b + c + e, -a - d, -b + c - e])
