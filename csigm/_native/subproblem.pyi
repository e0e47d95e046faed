from .. import _contracts

class Subproblem(_contracts.Subproblem): ...  # type: ignore[misc]
