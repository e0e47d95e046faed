"""Compiled oracles for common models. Pass one to a solver in place of a function, or call it: ``loss(x)``."""

from ._catalogue import Huber, LeastSquares, Logistic, LogWealth, Poisson, Quantile, Softmax, SquaredHinge
from ._quadratic import Quadratic

__all__ = [
    "Huber",
    "LeastSquares",
    "LogWealth",
    "Logistic",
    "Poisson",
    "Quadratic",
    "Quantile",
    "Softmax",
    "SquaredHinge",
]

# Pickles name a class by its module, and must still open when the private ones have changed.
for _name in __all__:
    globals()[_name].__module__ = __name__
