"""A loss as blocks of rows: one block in this process, or many on the workers of a Dask cluster."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from scipy import sparse

if TYPE_CHECKING:
    from ._rows import RowLoss

# The most replies that one process adds up. More would make it the bottleneck; fewer, the tree deep.
_FAN_IN = 16


def stored_bytes(A: Any) -> int:
    return int(A.data.nbytes + A.indices.nbytes + A.indptr.nbytes if sparse.issparse(A) else A.nbytes)


@dataclass(frozen=True)
class Block:
    loss: RowLoss  # the mean over the block's own rows
    share: float  # of the whole weight

    def __sizeof__(self) -> int:
        """Dask asks, to decide whether a task should go to the data or the data to the task."""
        return stored_bytes(self.loss._A) + 16 * self.loss._rows


@dataclass(frozen=True)
class LocalBlocks:
    only: Any

    def map(self, function: Callable[..., Any], *arguments: Any) -> LocalBlocks:
        return LocalBlocks(function(self.only, *arguments))

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self.only, *arguments)


@dataclass(frozen=True)
class RemoteBlocks:
    """Each block is the result of a task, so Dask rebuilds it if its worker dies."""

    client: Any
    futures: Sequence[Any]

    def map(self, function: Callable[..., Any], *arguments: Any) -> RemoteBlocks:
        """function(block, *arguments) for each block. The results stay on the workers."""
        return self.map_each(function, [arguments] * len(self.futures))

    def map_each(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> RemoteBlocks:
        """With arguments for each block. They ride in the task, whose only dependency then draws it to the block."""
        calls = [_Call(function, own) for own in arguments]
        return RemoteBlocks(self.client, self._submit(_apply, function.__name__, calls, self.futures))

    def gather(self) -> list[Any]:
        return self.client.gather(list(self.futures))

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.map(function, *arguments).sum()

    def sum(self) -> Any:
        """In an order that does not depend on which worker holds what."""
        level = list(self.futures)
        while len(level) > _FAN_IN:
            level = self._submit(sum, "sum", [level[i : i + _FAN_IN] for i in range(0, len(level), _FAN_IN)])
        return sum(self.client.gather(level))

    def _submit(self, function: Callable[..., Any], name: str, *arguments: Sequence[Any]) -> list[Any]:
        # The scheduler learns how long tasks take by the word that their keys begin with.
        keys = [f"csigm_{name}-{uuid.uuid4().hex}" for _ in arguments[0]]
        return self.client.map(function, *arguments, key=keys)


class _Call:
    """Opaque to Dask, which would look inside a tuple or a dataclass for keys."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def _apply(call: _Call, block: Any) -> Any:
    return call.function(block, *call.arguments)


def is_dask(data: Any) -> bool:
    return hasattr(type(data), "__dask_graph__")


def client_of(A: Any) -> Any:
    """The client that holds the Dask collection A, or else the default one, or None."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    held = distributed.futures_of(A)
    if held and held[0].client is not None:
        return held[0].client
    try:
        return distributed.get_client()
    except ValueError:
        return None
