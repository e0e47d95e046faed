import warnings

import pytest
from sklearn.exceptions import ConvergenceWarning


@pytest.fixture(autouse=True)
def _no_fit_stops_short_unnoticed():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        yield
