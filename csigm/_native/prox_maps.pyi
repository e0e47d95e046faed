from typing import Any

from .._terms import Term
from .._types import Vector
from ..reference.maps import base

class Map:
    n: int
    needs_gil: bool
    def prox(self, v: Vector, step: float, metric: Vector | None = None) -> Vector: ...

class Standalone:
    def prox(self, owner: Term, v: Any, step: Any, /) -> Vector: ...
    def value(self, owner: Term, x: Any, /) -> float: ...

def compiled(twin: base.Map) -> Map: ...
