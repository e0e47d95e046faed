import numpy as np
import pytest

from tests.losses.cases import LAYOUTS, TARGETS, assert_same_reply, make


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("batch_size", [None, 7])
def test_every_loss_agrees_with_its_twin_in_every_layout(name, batch_size, vector_path):
    for layout in LAYOUTS:
        for extras in (False, True):
            loss, x = make(name, layout=layout, weighted=extras, intercept=extras, batch_size=batch_size)
            assert_same_reply(loss._compiled(1)(x.ravel(), 5), loss._reference()(x.ravel(), 5))


@pytest.mark.parametrize("shape", [(3, 1), (3, 2), (5, 8), (9001, 5), (2100, 130), (70, 3001)])
@pytest.mark.parametrize("layout", ["C", "F", "F float32", "CSR", "CSC"])
@pytest.mark.parametrize(("name", "batch_size"), [("Logistic", None), ("Softmax", None), ("Softmax", 2500)])
def test_threads_change_no_bit_whatever_the_shape(shape, layout, name, batch_size):
    batch_size = batch_size and min(batch_size, 2 * shape[0])
    loss, x = make(name, *shape, layout=layout, weighted=True, intercept=True, batch_size=batch_size)
    x.flat[::3] = 0
    value, gradient = loss._compiled(1)(x.ravel(), 9)
    assert_same_reply((value, gradient), loss._reference()(x.ravel(), 9))
    shared = loss._compiled(3)
    for _ in range(6):
        reply = shared(x.ravel(), 9)
        assert reply[0] == value
        np.testing.assert_array_equal(reply[1], gradient)
