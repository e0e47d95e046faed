"""Convex optimisation when the gradient is noisy, inexact or both."""

import importlib as _importlib
import types as _stdlib_types

from . import bounds, domains, geometries, losses, penalties
from ._check_oracle import check_oracle
from ._checkpoint import Checkpoint
from ._errors import OracleError
from ._history import History
from ._include import get_include
from ._minimize import minimize
from ._oracle import Oracle
from ._run import Status
from ._scipy import scipy_method
from ._sequences import Schedule
from ._sigm import sigm
from ._sigma import sigma, sigma2
from ._verify import verify
from ._version import __version__

__all__ = [
    "Checkpoint",
    "History",
    "Oracle",
    "OracleError",
    "Schedule",
    "Status",
    "__version__",
    "bounds",
    "check_oracle",
    "domains",
    "geometries",
    "get_include",
    "losses",
    "minimize",
    "penalties",
    "scipy_method",
    "sigm",
    "sigma",
    "sigma2",
    "verify",
]


def __getattr__(name: str) -> _stdlib_types.ModuleType:
    """The bridges to optional packages are imported on use."""
    if name in ("autodiff", "estimators", "plot"):
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module 'csigm' has no attribute {name!r}")
