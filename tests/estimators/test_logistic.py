"""LogisticRegression and its cross-validation, against scikit-learn at a tight tolerance."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import f1_score, get_scorer, make_scorer

from csigm.estimators import LogisticRegression, LogisticRegressionCV
from tests.estimators.data import assert_same_fit, classification, peer_fit, weights_for

NEWTON = {"solver": "newton-cholesky", "tol": 1e-12}
SAGA = {"solver": "saga", "tol": 1e-10, "max_iter": 20_000, "random_state": 0}
two_or_three = pytest.mark.parametrize("classes", [2, 3])


@two_or_three
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "settings",
    [{}, {"C": 0.05, "fit_intercept": False}, {"class_weight": {1: 4}}, {"C": np.inf}],
    ids=str,
)
def test_the_default_tolerance_gives_scikit_learns_tightest_fit(classes, layout, settings):
    X, y = classification(classes)
    for weights in (None, weights_for(y)):
        ours = LogisticRegression(**settings).fit(layout(X), y, weights)
        theirs = peer_fit(linear_model.LogisticRegression(**settings, **NEWTON), X, y, weights)
        assert_same_fit(ours, theirs, atol=1e-5)
    for method in ("decision_function", "predict", "predict_proba", "predict_log_proba"):
        np.testing.assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=1e-4)


@two_or_three
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_sparse_penalties_agree_with_saga(classes, l1_ratio):
    X, y = classification(classes)
    theirs = peer_fit(linear_model.LogisticRegression("elasticnet", C=0.2, l1_ratio=l1_ratio, **SAGA), X, y)
    ours = LogisticRegression(C=0.2, l1_ratio=l1_ratio).fit(X, y)
    assert_same_fit(ours, theirs, atol=1e-5)
    assert 0 < np.count_nonzero(ours.coef_) == np.count_nonzero(theirs.coef_) < ours.coef_.size


@pytest.mark.parametrize("load", [load_breast_cancer, load_wine])
def test_unscaled_real_data_needs_no_settings(load):
    X, y = load(return_X_y=True)
    theirs = peer_fit(linear_model.LogisticRegression(**NEWTON), X, y)
    assert_same_fit(LogisticRegression().fit(X, y), theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"penalty": "l1", "solver": "liblinear"}, {"l1_ratio": 1}),
        ({"penalty": "l2", "l1_ratio": None, "dual": True}, {}),
        ({"penalty": "elasticnet", "l1_ratio": 0.3}, {"l1_ratio": 0.3}),
        ({"penalty": None, "C": 0.01}, {"C": np.inf}),
    ],
    ids=str,
)
def test_the_older_spelling_of_the_penalty(old, new):
    X, y = classification()
    assert_same_fit(LogisticRegression(**old).fit(X, y), LogisticRegression(**new).fit(X, y), atol=0)


def test_l1_with_an_even_number_of_classes_does_not_depend_on_the_start():
    X, y = classification(4)
    cold = LogisticRegression(C=5, l1_ratio=1, tol=1e-6).fit(X, y)
    warm = LogisticRegression(C=5, l1_ratio=1, tol=1e-6, warm_start=True).fit(X, y)
    warm.coef_ = warm.coef_ + 0.05
    assert_same_fit(warm.fit(X, y), cold, atol=1e-5)


@two_or_three
def test_a_warm_start_saves_steps_even_after_sparsify(classes):
    X, y = classification(classes)
    model = LogisticRegression(l1_ratio=1, warm_start=True).fit(X, y)
    cold_steps, scores = model.n_iter_[0], model.decision_function(X)
    np.testing.assert_allclose(model.sparsify().decision_function(sparse.csr_array(X)), scores)
    assert model.fit(X, y).n_iter_[0] < cold_steps


def test_separable_classes_without_a_penalty_warn_and_still_predict():
    X, y = [[-2.0], [-1.0], [1.0], [2.0]], ["no", "no", "yes", "yes"]
    with pytest.warns(ConvergenceWarning, match="no minimum"):
        model = LogisticRegression(C=np.inf).fit(X, y)
    assert list(model.predict(X)) == y
    assert np.isfinite(model.predict_log_proba([[1e6]])).all()


def test_no_steps_leave_the_start():
    with pytest.warns(ConvergenceWarning, match="max_iter=0"):
        model = LogisticRegression(max_iter=0).fit(*classification())
    assert model.n_iter_[0] == 0
    assert not model.coef_.any()


def test_balanced_classes_have_equal_total_weights():
    X, y = classification(3)
    weights = weights_for(y) * (1 + y)
    factors = {label: weights.sum() / 3 / weights[y == label].sum() for label in range(3)}
    balanced = LogisticRegression(class_weight="balanced").fit(X, y, weights)
    assert_same_fit(balanced, LogisticRegression(class_weight=factors).fit(X, y, weights))


def assert_same_search(ours, theirs):
    assert_same_fit(ours, theirs, atol=1e-4)
    for name in ("C_", "Cs_", "l1_ratios_", *["l1_ratio_"] * ours.refit):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name
    assert ours.n_iter_.shape == theirs.n_iter_.shape
    for name in ("scores_", "coefs_paths_"):
        mine, peers = getattr(ours, name), getattr(theirs, name)
        assert list(mine) == list(peers)
        for label in peers:
            assert mine[label].shape == peers[label].shape
            np.testing.assert_allclose(mine[label], peers[label], atol=1e-4, err_msg=name)


@two_or_three
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"scoring": "neg_log_loss", "class_weight": "balanced"},
        {"scoring": "balanced_accuracy", "refit": False, "fit_intercept": False},
    ],
    ids=str,
)
def test_cross_validation_agrees_with_scikit_learn(classes, settings):
    X, codes = classification(classes)
    X, y = X[10:], np.array(["a", "b", "c"])[codes[10:]]
    settings = {"Cs": [1, 0.01, 10], "cv": 2, **settings}
    ours = LogisticRegressionCV(**settings).fit(X, y)
    theirs = peer_fit(linear_model.LogisticRegressionCV(**settings, solver="newton-cg", tol=1e-10), X, y)
    assert_same_search(ours, theirs)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-5)


@pytest.mark.parametrize("scoring", ["accuracy", "neg_log_loss", "balanced_accuracy"])
def test_a_folds_score_is_weighted(scoring):
    X, y = classification(3)
    weights, train, test = weights_for(y), np.arange(60), np.arange(60, 90)
    search = LogisticRegressionCV(Cs=[1], cv=[(train, test)], scoring=scoring).fit(X, y, weights)
    model = LogisticRegression().fit(X[train], y[train], weights[train])
    assert search.scores_[0].item() == pytest.approx(
        get_scorer(scoring)(model, X[test], y[test], sample_weight=weights[test])
    )


@two_or_three
def test_a_search_over_l1_ratios_in_both_layouts(classes):
    X, y = classification(classes)
    settings = {"Cs": [0.15, 0.2, 0.3, 0.4], "l1_ratios": [0.2, 0.9], "cv": 3, "scoring": "neg_log_loss"}
    old = LogisticRegressionCV(**settings).fit(X, y)
    assert_same_search(old, peer_fit(linear_model.LogisticRegressionCV(penalty="elasticnet", **settings, **SAGA), X, y))

    new = LogisticRegressionCV(**settings, use_legacy_attributes=False).fit(X, y)
    assert (new.C_, new.l1_ratio_) == (old.C_[0], old.l1_ratio_[0])
    assert new.scores_.shape == new.n_iter_.shape == (3, 2, 4)
    assert new.coefs_paths_.shape == (3, 2, 4, len(new.coef_), 6)
    np.testing.assert_array_equal(new.scores_[2, 1], old.scores_[1][2, :, 1])
    np.testing.assert_array_equal(new.coefs_paths_[2, 1, :, -1], old.coefs_paths_[classes - 1][2, :, 1])


def test_a_scorer_sees_the_users_labels_and_a_named_one_takes_the_second_as_positive():
    X, codes = classification()
    y = np.array(["no", "yes"])[codes]
    named = LogisticRegressionCV(Cs=3, cv=2, scoring="f1").fit(X, y)
    own = LogisticRegressionCV(Cs=3, cv=2, scoring=make_scorer(f1_score, pos_label="yes")).fit(X, y)
    np.testing.assert_array_equal(named.scores_["yes"], own.scores_["yes"])


def test_a_fold_that_lacks_a_class_never_predicts_it():
    X, y = classification(3)
    folds = [(np.flatnonzero(y != 1), np.flatnonzero(y == 1))]
    model = LogisticRegressionCV(Cs=[1], cv=folds).fit(X, y)
    assert model.scores_[1] == 0
    assert_same_fit(model, LogisticRegression().fit(X, y), atol=1e-4)
