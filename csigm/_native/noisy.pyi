from .._contracts import Caller, Separable, Subproblem
from .._types import Vector
from ..reference import noisy

class NoisyStage(noisy.NoisyStage):
    def __init__(
        self, caller: Caller, subproblem: Subproblem, vectors: noisy.Vectors, tally: Vector, separable: Separable | None
    ) -> None: ...
