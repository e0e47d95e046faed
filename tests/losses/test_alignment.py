"""Arrays that start at an odd byte, as those from a network do. The sanitizers catch a kernel that reads one."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from csigm.losses import LeastSquares


def at_an_odd_byte(buffer):
    return memoryview(bytearray(1) + bytes(buffer.raw()))[1:]


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csr_matrix])
def test_a_loss_and_a_point_from_a_network(layout):
    rng = np.random.default_rng(0)
    loss, x = LeastSquares(layout(rng.normal(size=(9, 4))), rng.normal(size=9), weights=rng.random(9)), rng.random(4)
    buffers = []
    stream = pickle.dumps((loss, x), protocol=5, buffer_callback=buffers.append)
    received, odd_x = pickle.loads(stream, buffers=map(at_an_odd_byte, buffers))
    assert not odd_x.flags.aligned
    entries = received._A.data if sparse.issparse(received._A) else received._A
    assert all(array.flags.aligned for array in (entries, received._targets, received._weights))
    np.testing.assert_array_equal(received._compiled(1)(odd_x)[1], loss(x)[1])
