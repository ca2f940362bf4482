import numpy as np
import pytest

from mechanisms import InputError
from mechanisms.networks.generated import generate


@pytest.mark.parametrize(
    ("text", "agents", "edges"),
    [
        ("complete:4", 4, 6),
        ("ring:5", 5, 5),
        ("ring:2", 2, 1),
        ("path:5", 5, 4),
        ("star:5", 5, 4),
        ("grid:2:3", 6, 7),
        ("grid:3x3", 9, 12),
        ("erdos-renyi:6:1", 6, 15),
    ],
)
def test_weights_are_symmetric_and_doubly_stochastic(text, agents, edges):
    network = generate(text, 0)
    weights = network.weights.toarray()
    assert (network.size, len(network.senders)) == (agents, 2 * edges)
    assert network.labels[0] == "1"
    np.testing.assert_array_equal(weights, weights.T)
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    assert (np.diag(weights) > 0).all()
    np.testing.assert_array_equal(network.senders[network.reverse], network.receivers)


def test_metropolis_weights_on_a_path():
    expected = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3
    np.testing.assert_allclose(generate("path:3", 0).weights.toarray(), expected)


def test_random_network_has_the_expected_number_of_edges():
    edges = len(generate("erdos-renyi:100:0.1", 0).senders) / 2
    assert abs(edges - 495) < 4 * np.sqrt(4950 * 0.1 * 0.9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rign:4", "Did you mean 'ring'"),
        ("ring", "ring:AGENTS"),
        ("ring:1", "2 to"),
        ("erdos-renyi:30:0.01", "disconnected"),
        ("erdos-renyi:5:nan", "probability"),
        ("complete:90000", "limit"),
    ],
)
def test_bad_networks_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        generate(text, 0)


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int64])
@pytest.mark.parametrize("order", ["C", "F"])
def test_mixing_is_the_product_with_the_weights_in_any_layout(kind, order):
    network = generate("grid:2:3", 0)
    values = np.asarray(9 * np.random.default_rng(0).normal(size=(4, 6, 6)), kind, order)[..., ::2]
    expected = network.weights.toarray() @ values
    np.testing.assert_allclose(network.mix(values), expected, atol=1e-12)
