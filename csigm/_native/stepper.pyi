class Stepper:
    nit: int
    needs_gil: bool
    def advance(self, steps: int, seconds: float) -> int: ...
