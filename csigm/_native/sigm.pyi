from .._contracts import Separable, Subproblem
from .._types import Vector
from ..reference import sigm
from .caller import Caller

# It has the attributes and methods of its twin.
class Sigm(sigm.Sigm):
    def __init__(
        self,
        caller: Caller,
        subproblem: Subproblem,
        start: Vector,
        separable: Separable | None,
        L: float,
        gradient_slack: float,
    ) -> None: ...
