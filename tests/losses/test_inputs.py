"""Arrays as users have them, and the errors for those that make no sense."""

import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from csigm import losses
from csigm.losses import Huber, LeastSquares, Logistic, Poisson, Quantile, Softmax
from tests.losses.cases import TARGETS, assert_same_reply, make

A = np.array([[1.0, 0, 2], [0, 3, 1], [4, 0, 0], [1, 1, 0]])
b = np.array([1.0, 0, 0, 1])
x = np.array([0.3, -0.2, 0.5])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def with_parts(matrix, **parts):
    for name, array in parts.items():
        setattr(matrix, name, np.asarray(array))
    return matrix


ANY_ARRAY = {
    "list": np.ndarray.tolist,
    "int8": lambda a: a.astype(np.int8),
    "uint64": lambda a: a.astype(np.uint64),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "long double": lambda a: a.astype(np.longdouble),
    "object": lambda a: a.astype(object),
    "big-endian": lambda a: a.astype(">f8"),
    "big-endian float32": lambda a: a.astype(">f4"),
    "Fortran": np.asfortranarray,
    "every other row": lambda a: np.repeat(a, 2, axis=0)[::2],
    "every other entry": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed rows": lambda a: a[::-1].copy()[::-1],
    "reversed Fortran": lambda a: np.asfortranarray(a[..., ::-1])[..., ::-1],
    "read-only": read_only,
    "misaligned": misaligned,
    "nothing masked": np.ma.array,
    "column": lambda a: a.reshape(4, -1),
    "frame": pd.DataFrame,
    "nullable frame": lambda a: pd.DataFrame(a).astype("Int64"),
}
FORMATS = ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"]
SPARSE = {f"{name}_{kind}": getattr(sparse, f"{name}_{kind}") for name in FORMATS for kind in ("matrix", "array")} | {
    "int8": lambda a: sparse.csr_array(a.astype(np.int8)),
    "mixed widths": lambda a: with_parts(sparse.csr_array(a), indptr=sparse.csr_array(a).indptr.astype(np.int64)),
    "big-endian": lambda a: with_parts(sparse.csc_array(a), data=sparse.csc_array(a).data.astype(">f8")),
    "frame": lambda a: pd.DataFrame(a).astype(pd.SparseDtype(float, 0)),
    "frame filled with ones": lambda a: pd.DataFrame(a).astype(pd.SparseDtype(float, 1)),
}


@pytest.mark.parametrize("form", ANY_ARRAY)
@pytest.mark.parametrize("Loss", [LeastSquares, Logistic])
def test_every_array_form_gives_the_clean_result(form, Loss):
    convert = ANY_ARRAY[form]
    loss = Loss(convert(A), convert(b), weights=convert(b + 1))
    assert_same_reply(loss(x), Loss(A, b, weights=b + 1)(x))
    assert_same_reply(loss._reference()(x, 0), loss(x))


@pytest.mark.parametrize("form", SPARSE)
def test_every_sparse_form_gives_the_clean_result(form):
    assert_same_reply(LeastSquares(SPARSE[form](A), b)(x), LeastSquares(A, b)(x))


def test_booleans_and_repeated_rows():
    assert_same_reply(LeastSquares(A > 0, b > 0)(x), LeastSquares(1.0 * (A > 0), b)(x))
    assert_same_reply(LeastSquares(np.broadcast_to(A[0], A.shape), b)(x), LeastSquares(A[[0] * 4], b)(x))


@pytest.mark.parametrize(
    "labels",
    [
        2 * b - 1,
        b > 0,
        b + 1,
        ["yes", "no", "no", "yes"],
        np.array([b"y", b"n", b"n", b"y"]),
        pd.Series(["yes", "no", "no", "yes"]),
        pd.Categorical(["yes", "no", "no", "yes"]),
        pd.Series(b > 0, dtype="boolean"),
    ],
)
def test_any_two_labels_will_do(labels):
    assert_same_reply(Logistic(A, labels)(x), Logistic(A, b)(x))
    assert Logistic(A, labels).classes[1] == labels[0]


@pytest.mark.parametrize(("label", "sign"), [(1, 1), (True, 1), (0, -1), (False, -1), (-1, -1), (np.uint8(0), -1)])
def test_a_single_class_keeps_its_sign(label, sign):
    assert Logistic([[1]], [label])([0])[1] == -sign / 2


def test_small_integers_do_not_overflow():
    column = np.full((2, 1), 100, np.int8)
    repeated = sparse.coo_array((np.full(4, 100, np.int8), ([0, 0, 1, 1], [0] * 4)))
    assert LeastSquares(column, [50, 50])([0.5])[0] == LeastSquares(repeated, [50, 50])([0.25])[0] == 0


@pytest.mark.parametrize("indices", [[1, 0, 1, 0, 1], [0, 1, 1, 0, 1], [1, 1, 0, 0, 1]])
def test_repeated_entries_add_up_and_the_callers_arrays_stay(indices, vector_path):
    parts = [read_only(np.array(part)) for part in ([1.0, 2, 3, 1, 2], indices, [0, 3, 4, 5])]
    matrix = sparse.csr_array(tuple(parts))
    loss = LeastSquares(matrix, [-2, 1, -2])
    assert loss._A.nnz == 4
    assert_same_reply(loss([1, -2]), LeastSquares(matrix.toarray(), [-2, 1, -2])([1, -2]))
    assert matrix.indices.tolist() == indices


def test_a_matrix_of_zeros():
    for empty in sparse.csr_array((2, 3)), sparse.csc_array((2, 3)), sparse.coo_array((2, 3)):
        np.testing.assert_array_equal(np.append(*LeastSquares(empty, [2, 2])(x)), [2, 0, 0, 0])


@pytest.mark.parametrize("form", ["float32", "Fortran", "columns", "memory map", "unsorted CSR", "CSC"])
def test_data_is_used_in_place(form, tmp_path):
    data = np.random.default_rng(0).random((600, 500), np.float32)
    if form == "memory map":
        np.save(tmp_path / "A.npy", data)
        data = np.load(tmp_path / "A.npy", mmap_mode="r")
    elif form == "unsorted CSR":
        data = sparse.csr_array(data)
        data.indices[:2] = 1, 0
    else:
        data = {"float32": data, "Fortran": data.T, "columns": data[:, 5:], "CSC": sparse.csc_array(data)}[form]
    tracemalloc.start()
    try:
        Logistic(data, np.arange(data.shape[0]) % 2)(np.zeros(data.shape[1]))
        assert tracemalloc.get_traced_memory()[1] < 600 * 500 * 4 / 2
    finally:
        tracemalloc.stop()


def spoilt(array, place, value):
    array = array.astype(type(value) if isinstance(value, complex) else float)
    array[place] = value
    return array


def csr(**parts):
    return with_parts(sparse.csr_array(A), **parts)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (spoilt(A, (2, 1), np.nan), r"A\[2, 1\] is nan"),
        (np.asfortranarray(spoilt(A, (3, 0), -np.inf), np.float32), r"A\[3, 0\] is -inf"),
        (spoilt(np.hstack([A, A]), (3, 2), np.inf)[:, :3], r"A\[3, 2\] is inf"),
        (sparse.csr_array(spoilt(A, (2, 1), np.inf)), r"A\[2, 1\] is inf"),
        (sparse.csc_array(spoilt(A, (2, 1), np.nan)), r"A\[2, 1\] is nan"),
        (spoilt(A, (1, 2), 1j), r"A\[1, 2\] is complex"),
        (sparse.csr_array(spoilt(A, (1, 2), 1j)), r"A\[1, 2\] is complex"),
        (sparse.coo_array(spoilt(A, (1, 2), 1j)), r"A\[1, 2\] is complex"),
        (np.ma.masked_equal(A, 4), r"A\[2, 0\] is masked"),
        (pd.DataFrame(spoilt(A, (2, 1), np.nan)).astype("Float64"), r"A\[2, 1\]"),
        (A.astype(str), "A must hold real numbers"),
        ([[1, 2], [3]], "A must be a rectangular"),
        (np.zeros((0, 3)), "A is empty"),
        (sparse.csr_array((4, 0)), "A is empty"),
        (b, r"A must be a matrix.*reshape"),
        (A[None], "A must be a matrix"),
        (csr(indices=[0, 2, 1, 3, 0, 0, 1]), r"A.indices\[3\] is 3; it must be between 0 and 2"),
        (csr(indices=np.int32([-1, 2, 1, 2, 0, 0, 1])), r"A.indices\[0\] is -1"),
        (csr(indices=np.int32([0, 2, 1, 2, 0, 0, 2**31 - 1])), r"A.indices\[6\]"),
        (csr(indices=np.zeros(7)), "must hold integers"),
        (csr(indices=[0, 2]), r"A.indptr\[2\] is 4; it must be at most 2"),
        (csr(data=[1.0]), r"A.indptr\[1\] is 2; it must be at most 1"),
        (csr(indptr=[0, 4, 2, 5, 7]), r"A.indptr\[2\] is 2; it must be at least"),
        (csr(indptr=[1, 2, 4, 5, 7]), r"A.indptr\[0\] is 1"),
        (csr(indptr=[0, 2, 4, 5, 99]), r"A.indptr\[4\] is 99"),
        (csr(indptr=[0, 2, 7]), "A.indptr has shape"),
        (with_parts(sparse.coo_array(A), row=[0, 0, 1, 1, 9, 3, 3]), r"A.row\[4\] is 9"),
        (with_parts(sparse.bsr_array(A), indices=[0, 2, 1, 7, 0, 0, 1]), r"A.indices\[3\] is 7"),
    ],
)
def test_a_bad_matrix_is_refused_with_the_place(matrix, message):
    with pytest.raises((ValueError, TypeError), match=message):
        LeastSquares(matrix, b)


@pytest.mark.parametrize(("values", "indices"), [(np.float32, np.int32), (np.float64, np.int64)])
def test_the_scans_miss_no_position(values, indices, vector_path):
    for entry in range(70):
        for part, bad in ("data", np.nan), ("data", -np.inf), ("indices", 35), ("indices", -1):
            parts = {"data": np.full(70, np.finfo(values).max), "indices": np.arange(70, dtype=indices) % 35}
            parts[part][entry] = bad
            matrix = with_parts(sparse.csr_array((2, 35)), indptr=indices([0, 35, 70]), **parts)
            with pytest.raises(ValueError, match=f"is {bad};"):
                LeastSquares(matrix, [0, 0])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: LeastSquares(A, b[:3]), r"b has shape \(3,\).*4 rows of A"),
        (lambda: LeastSquares(A, A), r"b has shape \(4, 3\)"),
        (lambda: LeastSquares(A, None), "b must be"),
        (lambda: LeastSquares(A, spoilt(b, 2, np.inf)), r"b\[2\] is inf"),
        (lambda: LeastSquares(A, spoilt(b, 2, 1j)), r"b\[2\] is complex"),
        (lambda: Logistic(A, spoilt(b, 1, np.nan)), r"b\[1\] is nan"),
        (lambda: Logistic(A, spoilt(b, 1, 1j)), r"b\[1\] is complex"),
        (lambda: Logistic(A, np.ma.masked_equal(b, 0)), r"b\[1\] is masked"),
        (lambda: Logistic(A, ["a", np.nan, "a", "a"]), r"b\[1\] is nan"),
        (lambda: Logistic(A, [1, 0, None, 0]), r"b\[2\] is None"),
        (lambda: Logistic(A, [0, 1, -1, 0]), "3 different labels.*Softmax"),
        (lambda: Logistic(A, ["a"] * 4), "every label in b is 'a'"),
        (lambda: Softmax(A, [2] * 4), "at least two classes"),
        (lambda: Softmax(A, [0, 1, 0.5, 1]), "b holds 0.5"),
        (lambda: Poisson(A, [1, 0, -1, 0]), r"b\[2\] is -1.0; it must be at least 0"),
        (lambda: LeastSquares(A, b, weights=[1, -1, 1, 1]), r"weights\[1\] is -1"),
        (lambda: LeastSquares(A, b, weights=0 * b), "weights are all zero"),
        (lambda: LeastSquares(A, b, weights=[1]), "weights has shape"),
        (lambda: LeastSquares(A, b, batch_size=0), "batch_size must be at least 1"),
        (lambda: LeastSquares(A, b, intercept="yes"), "intercept must be True or False"),
        (lambda: Huber(A, b, 0), "delta must be above 0"),
        (lambda: Quantile(A, b, 1), "quantile must be strictly between"),
        (lambda: LeastSquares(A, b)(b), r"x has shape \(4,\), but this loss takes \(3,\)"),
        (lambda: LeastSquares(A, b)([0, np.nan, 0]), r"x\[1\] is nan"),
        (lambda: LeastSquares(A, b)(x, 3), "rng must be"),
    ],
)
def test_other_bad_arguments_are_named(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("layout", ["F", "CSR"])
def test_losses_can_be_pickled_copied_and_shared(name, layout):
    loss, point = make(name, layout=layout, weighted=True, intercept=True, batch_size=3)
    copies = [pickle.loads(pickle.dumps(loss)), copy.deepcopy(loss), loss, loss]
    with ThreadPoolExecutor(4) as threads:
        replies = threads.map(lambda other: other(point, np.random.default_rng(0)), copies)
        assert len({np.append(*reply).tobytes() for reply in replies}) == 1
    assert {other._fingerprint() for other in copies} == {loss._fingerprint()}
    assert repr(loss) == f"{name}(<37 x 11>, intercept=True, batch_size=3)"


def test_a_copy_of_a_strided_view_has_the_same_layout():
    view = np.asfortranarray(np.vstack([A, A]))[:4]
    loss = LeastSquares(view, b)
    assert pickle.loads(pickle.dumps(loss))._fingerprint() == loss._fingerprint()


def test_the_fingerprint_tells_problems_apart():
    others = [Huber(A, b), Huber(A, b, 2), Huber(A + 1, b), Huber(A, b + 1), Huber(A, b, weights=b), Quantile(A, b)]
    others += [Huber(A, b, intercept=True), Huber(A, b, batch_size=2), losses.Quadratic(A.T @ A)]
    assert len({loss._fingerprint() for loss in others}) == len(others)
    assert Huber(A.astype(np.float32), b)._fingerprint() == Huber(A, b)._fingerprint()
