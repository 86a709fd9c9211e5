from numpy.testing import assert_allclose

from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.parameters import read_parameters
from qdsmds_ros.simulation.node_parameters import SimulatorOptions
from qdsmds_ros.simulation.scene import paper_anchors
from qdsmds_ros.standalone.share import config_path


def test_the_shipped_parameters_list_every_option_at_its_default():
    values = read_parameters(config_path('simulator.yaml'), 'simulator')
    assert values.keys() == SimulatorOptions.declared().keys()
    assert SimulatorOptions.from_mapping(values) == SimulatorOptions()


def test_the_shipped_anchors_are_the_simulators():
    shipped, simulated = read_anchors(config_path('anchors.yaml')), paper_anchors()
    assert shipped.id.tolist() == simulated.id.tolist()
    assert_allclose(shipped.position, simulated.position)
    assert_allclose(shipped.rotation, simulated.rotation, atol=1e-8)
