"""The paper's theorems as functions, and what a target costs.

Nothing here calls an oracle. All constants are measured in the geometry's norm and its dual.
"""

from ._budget import Budget, best_p, budget
from ._plan import Plan, PlannedStage
from ._planning import plan
from ._printed import call_bound, sigma2_bound, sigma_bound
from ._theorems import deviation_bound, holder_L, mean_bound

__all__ = [
    "Budget",
    "Plan",
    "PlannedStage",
    "best_p",
    "budget",
    "call_bound",
    "deviation_bound",
    "holder_L",
    "mean_bound",
    "plan",
    "sigma2_bound",
    "sigma_bound",
]
