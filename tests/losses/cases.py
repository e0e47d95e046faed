"""Small problems for every row loss, in every layout."""

import numpy as np
from scipy import sparse

from csigm import losses


def _wide_indices(A):
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "C float32": lambda A: np.ascontiguousarray(A, np.float32),
    "F float32": lambda A: np.asfortranarray(A, np.float32),
    "CSR": sparse.csr_array,
    "CSC": sparse.csc_array,
    "CSR float32": lambda A: sparse.csr_matrix(A, dtype=np.float32),
    "CSR int64": lambda A: _wide_indices(sparse.csr_array(A)),
    "CSC float32 int64": lambda A: _wide_indices(sparse.csc_matrix(A, dtype=np.float32)),
}

# name: (rng, rows) -> the arguments that follow A
TARGETS = {
    "LeastSquares": lambda rng, rows: (rng.normal(size=rows),),
    "Logistic": lambda rng, rows: (rng.permutation(rows) % 2,),
    "LogWealth": lambda rng, rows: (),
    "Huber": lambda rng, rows: (rng.normal(size=rows), 0.7),
    "Quantile": lambda rng, rows: (rng.normal(size=rows), 0.3),
    "SquaredHinge": lambda rng, rows: (rng.permutation(rows) % 2,),
    "Poisson": lambda rng, rows: (rng.poisson(2, rows),),
    "Softmax": lambda rng, rows: (rng.permutation(rows) % 3,),
}


def matrix(name, rows, columns, seed=0):
    """Half zeros, and exact in float32, so that every layout holds the same numbers."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.5)
    if name == "LogWealth":
        A = abs(A)
        A[:, 0] += 0.5
    return A.astype(np.float32).astype(np.float64)


def uneven_weights(rows):
    weights = np.random.default_rng(1).exponential(size=rows) ** 3
    weights[1::5] = 0
    return weights


def make(name, rows=37, columns=11, layout="C", weighted=False, **keywords):
    """A loss, and a point at which it is finite."""
    rng = np.random.default_rng(2)
    A, weights = LAYOUTS[layout](matrix(name, rows, columns)), uneven_weights(rows) if weighted else None
    loss = getattr(losses, name)(A, *TARGETS[name](rng, rows), weights=weights, **keywords)
    x = rng.normal(size=loss.shape) / np.sqrt(columns)
    return loss, abs(x) if name == "LogWealth" else x


def assert_same_reply(reply, expected, tolerance=1e-12):
    np.testing.assert_allclose(reply[0], expected[0], rtol=tolerance)
    gradient = np.ravel(expected[1])
    np.testing.assert_allclose(np.ravel(reply[1]), gradient, rtol=0, atol=tolerance * abs(gradient).max())
