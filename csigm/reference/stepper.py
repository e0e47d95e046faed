"""The loop that every reference method runs in."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod


class Stepper(ABC):
    nit = 0

    @abstractmethod
    def step(self) -> int:
        """Return 0 to go on, or a positive code of the method's own. Add 1 to `nit` for a completed step."""

    def advance(self, steps: int, seconds: float) -> int:
        """Step until `steps` more are complete, `seconds` have passed, or a step returns a code."""
        last, until, code = self.nit + steps, time.monotonic() + seconds, 0
        while code == 0 and self.nit < last:
            code = self.step()
            if time.monotonic() > until:
                break
        return code
