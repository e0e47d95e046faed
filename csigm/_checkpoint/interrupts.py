"""Holds Ctrl-C back until the run's state can be saved."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any


class HeldInterrupts:
    """Within this context, a Ctrl-C that comes while `can_stop()` is false waits for `release`. A second does not."""

    def __init__(self, can_stop: Callable[[], bool]) -> None:
        self.can_stop = can_stop
        self.previous: Any = None
        self.pending = False

    def __enter__(self) -> HeldInterrupts:
        if threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT)):
            self.previous = signal.signal(signal.SIGINT, self.handle)
        return self

    def __exit__(self, *exception: object) -> None:
        if self.previous is not None:
            signal.signal(signal.SIGINT, self.previous)
        self.release()

    def handle(self, number: int, frame: FrameType | None) -> None:
        self.pending = not (self.pending or self.can_stop())
        if not self.pending:
            self.previous(number, frame)

    def release(self) -> None:
        if self.pending:
            self.pending = False
            self.previous(signal.SIGINT, None)
