import numpy as np

from qdsmds_ros.cli.listen_table import LinkTable
from qdsmds_ros.core.base.measurements import Measurements


def test_each_pair_of_anchors_gets_a_line_once_there_are_differences():
    table = LinkTable()
    table.add(Measurements.create(0.0, 'A', '7', 3.5))
    assert 'reference' not in table.lines(1.0, 9)[0]
    pairs = {'reference': ['B', 'C'], 'range_difference': [-1.25, 0.5]}
    table.add(Measurements.create(0.0, 'A', '7', np.nan, **pairs))
    header, *lines = table.lines(1.0, 9)
    assert header.endswith('reference  difference (m)')
    assert [line.split()[-2:] for line in lines] == [['-', '-'], ['B', '-1.25'], ['C', '0.50']]
