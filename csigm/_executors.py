"""Sends a batch's calls to an executor or a Dask client, in chunks."""

from __future__ import annotations

import math
import os
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._errors import BadReply, OutOfTime
from ._functions import compiled_function, reference_function
from ._oracle import Oracle
from ._types import Backend, KeyedFunction, Shape, Vector
from .reference.caller import Caller
from .reference.draws import call_key

# A chunk is long enough to hide its dispatch, and short enough that Ctrl-C leaves little running.
_CHUNK_SECONDS = 0.25
_CHUNK_BYTES = 1 << 21
_FIRST_CHUNK_CALLS = 8  # until a call has been timed


@dataclass(frozen=True)
class Source:
    """What a worker needs to make calls."""

    oracle: Oracle
    shape: Shape
    backend: Backend

    def function(self) -> KeyedFunction:
        if self.backend == "reference":
            return reference_function(self.oracle, self.shape)
        return compiled_function(self.oracle, self.shape, threads=1)


class Chunk(NamedTuple):
    """Each reply comes back by itself, so that the sum does not depend on how a batch was cut."""

    values: Vector
    gradients: Vector
    fault: str | None  # what was wrong with the reply after the last
    seconds: float


def make_calls(source: Source, x: Vector, seed: int, first: int, count: int) -> Chunk:
    function, values, gradients = source.function(), np.empty(count), np.empty((count, x.size))
    x, started = np.array(x), time.perf_counter()
    for i in range(count):
        try:
            values[i], gradients[i] = function(x, call_key(seed, first + i))
        except BadReply as fault:
            return Chunk(values[:i], gradients[:i], str(fault), time.perf_counter() - started)
    return Chunk(values, gradients, None, time.perf_counter() - started)


def hold(source: Source) -> Source:
    """As a Dask task's result the oracle travels once, and unlike scattered data it outlives its worker."""
    return source


def is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info") and hasattr(executor, "nthreads")


def check_executor(executor: Any, oracle: Oracle, threads: int | None) -> None:
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    if threads is not None and threads > 1:
        raise ValueError("threads and executor are two ways to spread a batch: give one of them")
    if oracle._pointer is not None and (isinstance(executor, ProcessPoolExecutor) or is_dask_client(executor)):
        raise TypeError("executor runs in other processes, where a C function's address means nothing: use threads=")


class ExecutorCaller(Caller):
    """Takes its replies, in order, from chunks that the workers compute ahead."""

    def __init__(self, source: Source, seed: int, executor: Any, threads: int | None) -> None:
        super().__init__(self.next_reply, source.shape, seed)
        self.owns_executor = executor is None
        self.executor = ThreadPoolExecutor(threads) if executor is None else executor
        self.source: Any = source
        self.options = {}
        if is_dask_client(executor):
            self.options = {"pure": False}
            self.source = executor.submit(hold, source, **self.options)
        self.workers, self.counted_workers_at = 1, -math.inf
        self.chunk_calls = _FIRST_CHUNK_CALLS
        self.futures: deque[Any] = deque()

    def mean(self, x: Vector, first: int, batch: int = 1, trial: bool = False) -> tuple[float, Vector]:
        self.open_batch = self.nfev
        self.count_workers()
        self.x, self.unsent = x.copy(), range(first, first + batch)
        self.most_calls = min(-(-batch // self.workers), max(1, _CHUNK_BYTES // (8 * x.size + 8)))
        self.chunk, self.taken = Chunk(np.empty(0), np.empty(0), None, 0.0), 0
        try:
            return super().mean(x, first, batch, trial)
        finally:
            while self.futures:
                self.futures.pop().cancel()

    def count_workers(self) -> None:
        """A cluster can grow or shrink, but asking it takes a round trip."""
        if time.monotonic() - self.counted_workers_at > 5:
            if is_dask_client(self.executor):
                self.workers = max(1, sum(self.executor.nthreads().values()))
            else:
                self.workers = getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1
            self.counted_workers_at = time.monotonic()

    def next_reply(self, x: Vector, key: int) -> tuple[float, Vector]:
        while self.taken == len(self.chunk.values):
            if self.chunk.fault is not None:
                raise BadReply(self.chunk.fault)
            self.send_chunks()
            self.chunk, self.taken = self.oldest_chunk(), 0
            if self.chunk.fault is None:
                self.chunk_calls = max(1, int(_CHUNK_SECONDS * len(self.chunk.values) / (self.chunk.seconds + 1e-6)))
        self.taken += 1
        return float(self.chunk.values[self.taken - 1]), self.chunk.gradients[self.taken - 1]

    def send_chunks(self) -> None:
        """Two chunks a worker keep it busy, and bound the memory whatever the batch."""
        while self.unsent and len(self.futures) < 2 * self.workers:
            count = min(len(self.unsent), self.chunk_calls, self.most_calls)
            arguments = self.source, self.x, self.seed, self.unsent.start, count
            self.futures.append(self.executor.submit(make_calls, *arguments, **self.options))
            self.unsent = self.unsent[count:]

    def oldest_chunk(self) -> Chunk:
        future = self.futures[0]
        if self.deadline < math.inf:
            try:
                future.result(timeout=max(1e-3, min(self.deadline - time.monotonic(), 1e6)))
            except Exception:  # each kind of future has its own class for a time-out
                if not future.done():
                    raise OutOfTime from None
        chunk = future.result()
        self.futures.popleft()
        return chunk

    def close(self) -> None:
        self.source = None  # lets a cluster forget the oracle
        if self.owns_executor:
            self.executor.shutdown(cancel_futures=True)
