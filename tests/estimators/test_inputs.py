"""Inputs that mean the same give the same answer, bad ones are named, and none is changed."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import DataConversionWarning

from csigm.estimators import ElasticNet, Lasso, LassoCV, LinearRegressor, LogisticRegression, lasso_path
from tests.estimators.data import assert_same_fit, classification, data_for, name_of, quick_models, regression

every_model = pytest.mark.parametrize("model", quick_models(), ids=name_of)
layouts = pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, sparse.csc_matrix])


@layouts
def test_the_intercept_is_never_penalised(layout):
    model = Lasso(0.3).fit(layout(np.array([[0], [1], [0], [3]])), [100, 102, 100, 106])
    assert (model.coef_[0], model.intercept_) == pytest.approx((1.8, 100.2), rel=1e-12)


def test_ridge_with_one_heavy_row():
    # Σ s(xw − y)² + w², over twice the total weight
    model = ElasticNet(1 / 503, l1_ratio=0, fit_intercept=False).fit([[1], [2], [1], [2]], [3, 1, 0, 2], [500, 1, 1, 1])
    assert model.coef_[0] == pytest.approx(1506 / 510, rel=1e-12)


@layouts
@pytest.mark.filterwarnings("error")
def test_zeros_give_no_zero_over_zero(layout):
    X, y = np.array([[1.0, 0], [2, 0], [2, 0]]), np.array([3.0, 6, 6])
    for data, targets, answer in [(X, y, [2.8, 0]), (0 * X, y, [0, 0]), (X, 0 * y, [0, 0])]:
        np.testing.assert_allclose(Lasso(0.6, fit_intercept=False).fit(layout(data), targets).coef_, answer, rtol=1e-12)
        np.testing.assert_allclose(lasso_path(layout(data), targets, alphas=[0.6])[1][:, 0], answer, rtol=1e-12)
    for data, targets in [(0 * X, y), (X, 0 * y + 0.1)]:
        model = LassoCV(cv=3, alphas=3).fit(layout(data), targets)
        assert not model.coef_.any()
        assert model.intercept_ == pytest.approx(targets.mean())


@pytest.mark.parametrize("model", [Lasso(0, fit_intercept=False), LinearRegressor(penalty=None, fit_intercept=False)])
class TestLeastSquares:
    @layouts
    def test_small_integers_do_not_overflow(self, model, layout):
        X = layout(np.array([[100], [100]], np.int8))
        assert model.fit(X, [50, 50]).coef_ == pytest.approx([0.5])
        assert model.predict(X) == pytest.approx([50, 50])

    def test_repeated_read_only_entries_add_up(self, model):
        X = sparse.csr_array(([1.0, 2, 3, 1, 2], [1, 0, 1, 0, 1], [0, 3, 4, 5]))
        for array in (X.data, X.indices, X.indptr):
            array.setflags(write=False)
        assert model.fit(X, [-2, 1, -2]).coef_ == pytest.approx([1, -1])
        assert (X.data.tolist(), X.indices.tolist()) == ([1, 2, 3, 1, 2], [1, 0, 1, 0, 1])


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


def unsorted_with_wide_indices(X):
    flipped = sparse.csr_array(X[:, ::-1])
    flipped.indices = read_only((X.shape[1] - 1 - flipped.indices).astype(np.int64))
    flipped.indptr, flipped.data = read_only(flipped.indptr.astype(np.int64)), read_only(flipped.data)
    flipped.has_sorted_indices = False
    return flipped


def forms_of(X, folder):
    np.save(folder / "X.npy", X)
    yield from (X.tolist(), X.astype(np.int8), np.asfortranarray(X), X.repeat(2, 1)[:, ::2], read_only(X))
    yield from (X.astype(">f8"), X.astype(object), X.astype(np.float16), np.ma.array(X), X.astype(np.float32))
    yield from (np.load(folder / "X.npy", mmap_mode="r"), unsorted_with_wide_indices(X))
    yield from (pd.DataFrame(X), pd.DataFrame(X).astype({0: "Int64", 1: "float32"}))
    yield from (sparse.coo_matrix(X).asformat(name) for name in ("coo", "csc", "lil", "dok", "bsr", "dia"))


@every_model
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_every_form_of_X_gives_the_clean_result(model, tmp_path):
    X, y = data_for(model, classes=2)
    X = np.round(3 * X)
    clean = clone(model).fit(X, y)
    for form in forms_of(X, tmp_path):
        fitted = clone(model).fit(form, y)
        assert_same_fit(fitted, clean)
        np.testing.assert_allclose(fitted.predict(form), clean.predict(X), atol=1e-4)
    assert_same_fit(clone(model).fit(X > 2, y), clone(model).fit((X > 2) * 1.0, y))


@pytest.mark.parametrize("model", [Lasso(0.1), LogisticRegression()], ids=name_of)
def test_float32_stays_float32(model):
    X, y = data_for(model)
    model.fit(X.astype(np.float32), y)
    assert model.coef_.dtype == model.intercept_.dtype == np.float32
    assert getattr(model, "predict_proba", model.predict)(X.astype(np.float32)).dtype == np.float32


@every_model
def test_every_form_of_y_and_the_weights_gives_the_clean_result(model):
    X, y = data_for(model)
    y, weights = np.round(y), np.arange(len(y)) % 3 + 1
    clean = clone(model).fit(X, y, weights)
    for form in (list, lambda v: v.astype(">f4"), lambda v: read_only(v.astype(np.int8)), pd.Series):
        assert_same_fit(clone(model).fit(X, form(y), form(weights)), clean, atol=0)
    if not isinstance(model, ElasticNet):  # for which a column is one of several targets
        with pytest.warns(DataConversionWarning):
            assert_same_fit(clone(model).fit(X, y[:, None], weights[:, None]), clean, atol=0)


@pytest.mark.parametrize("model", [model for model in quick_models() if is_classifier(model)], ids=name_of)
def test_any_two_labels_will_do(model):
    X, y = classification()
    clean = clone(model).fit(X, y)
    for pair in ([-1, 1], [False, True], ["no", "yes"], [2.0, 7.0], np.array(["a", "b"], object)):
        fitted = clone(model).fit(X, np.asarray(pair)[y])
        assert_same_fit(fitted, clean, atol=0)
        np.testing.assert_array_equal(fitted.predict(X), np.asarray(pair)[clean.predict(X)])
    assert_same_fit(clone(model).fit(X, pd.Series(y).map({0: "a", 1: "b"}).astype("category")), clean, atol=0)


@every_model
@layouts
def test_fitting_twice_changes_no_argument(model, layout):
    X, y = data_for(model)
    model = clone(model).set_params(**({"class_weight": {0: 2, 1: 0.5}} if is_classifier(model) else {}))
    arguments = layout(X.copy()), y, np.linspace(0, 2, len(y))
    saved, settings = copy.deepcopy(arguments), copy.deepcopy(model.get_params())
    first = copy.deepcopy(model.fit(*arguments))
    assert_same_fit(model.fit(*arguments), first, atol=0)
    assert model.get_params() == settings
    assert all((now != before).sum() == 0 for now, before in zip(arguments, saved, strict=True))


@every_model
@layouts
def test_the_position_of_a_column_changes_only_the_intercept(model, layout):
    X, y = data_for(model)
    X = np.round(X * 64) / 64  # so that the shifts are exact
    shifted = X + np.resize([1e9, 0, -1e6, 300], X.shape[1])
    near, far = clone(model).fit(X, y), clone(model).fit(layout(shifted), y)
    np.testing.assert_allclose(far.coef_, near.coef_, atol=1e-5)
    method = "predict_proba" if is_classifier(model) else "predict"
    np.testing.assert_allclose(getattr(far, method)(shifted), getattr(near, method)(X), atol=1e-4)


@layouts
@pytest.mark.parametrize("model", [Lasso(0), LassoCV(alphas=[0]), LogisticRegression(C=np.inf)], ids=name_of)
def test_the_scale_of_a_column_changes_only_its_coefficient(model, layout):
    X, y = data_for(model)
    scales = np.resize([1e12, 1, 1e-12, 1e-50, 1e50], X.shape[1])
    np.testing.assert_allclose(clone(model).fit(layout(X * scales), y).coef_ * scales, model.fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_scale_of_y_scales_the_whole_search(scale):
    X, y = regression()
    plain, scaled = LassoCV(alphas=10).fit(X, y), LassoCV(alphas=10).fit(X, scale * y)
    np.testing.assert_allclose(scaled.mse_path_ / scale**2, plain.mse_path_)
    np.testing.assert_allclose(scaled.coef_ / scale, plain.coef_)


def spoilt(array, value):
    array = array.astype(np.result_type(array, np.asarray(value)))
    array[(3, 1)[: array.ndim]] = value
    return array


@every_model
def test_bad_input_is_named_with_its_place(model):
    X, y = data_for(model)
    ones = np.ones(len(y))
    for arguments, message in [
        ((spoilt(X, np.nan), y), r"X\[3, 1\] is nan"),
        ((pd.DataFrame(spoilt(X, np.nan)), y), r"X\[3, 1\] is nan"),
        ((sparse.csc_array(spoilt(X, np.inf)), y), r"X\[3, 1\] is inf"),
        ((spoilt(X, 1j), y), r"X\[3, 1\] is complex"),
        ((spoilt(X, 1j)[:, 1:].tolist(), y), r"X\[3, 0\] is complex"),
        ((np.ma.masked_invalid(spoilt(X, np.nan)), y), r"X\[3, 1\] is masked"),
        ((X[:0], y[:0]), "X must be a non-empty matrix"),
        ((X[:, 0], y), "X must be a non-empty matrix"),
        ((X, spoilt(y, np.nan)), r"y\[3\] is nan"),
        ((X, spoilt(y, 1j)), r"y\[3\] is complex"),
        ((X, np.ma.masked_invalid(spoilt(y, np.nan))), r"y\[3\] is masked"),
        ((X, y[1:]), "y has shape"),
        ((X, y, spoilt(ones, np.inf)), r"sample_weight\[3\] is inf"),
        ((X, y, spoilt(ones, -1)), r"sample_weight\[3\] is -1"),
        ((X, y, ones[1:]), "sample_weight has shape"),
        ((X, y, 0 * ones), "sample_weight is all zero"),
    ]:
        with pytest.raises(ValueError, match=message):
            clone(model).fit(*arguments)
    with pytest.raises(ValueError, match=r"X\[3, 1\] is nan"):
        clone(model).fit(X, y).predict(spoilt(X, np.nan))


@pytest.mark.parametrize("missing", [None, np.nan])
def test_a_missing_label_is_not_a_class(missing):
    with pytest.raises(ValueError, match=r"y\[1\]"):
        LogisticRegression().fit(np.eye(3), ["a", missing, "b"])
