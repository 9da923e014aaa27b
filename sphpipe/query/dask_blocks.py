"""A Dask graph with one result per block of points, whatever collection it came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.base import tokenize
from dask.core import flatten


class Call(partial[Any]):
    """A function with some arguments bound, which Dask neither searches for keys nor prints."""

    def __repr__(self) -> str:
        return self.func.__name__


@dataclass(frozen=True)
class Blocks:
    """A Dask graph, and the key of each block's result in it."""

    graph: dict[Any, Any]
    keys: list[Any]

    @classmethod
    def of(cls, collection: Any) -> Blocks:
        """The chunks of a Dask array in C order, or the partitions of an optimised DataFrame."""
        return cls(dict(collection.__dask_graph__()), list(flatten(collection.__dask_keys__())))

    @classmethod
    def calling(cls, name: str, calls: Sequence[Callable[[], Any]]) -> Blocks:
        """One block for each call, which gives its content."""
        keys = [(name, k) for k in range(len(calls))]
        return cls({key: (Call(call),) for key, call in zip(keys, calls, strict=True)}, keys)

    @classmethod
    def joined(cls, parts: Sequence[Blocks]) -> Blocks:
        """The blocks of all parts, in order, in one graph."""
        graph = {key: task for part in parts for key, task in part.graph.items()}
        return cls(graph, [key for part in parts for key in part.keys])

    def __len__(self) -> int:
        return len(self.keys)

    def picked(self, indices: Sequence[int]) -> Blocks:
        """Some blocks, with only the tasks that they need."""
        from dask.optimization import cull

        keys = [self.keys[k] for k in indices]
        return Blocks(cull(self.graph, keys)[0], keys)

    def map(self, function: Callable[..., Any], *others: Blocks, **bound: Any) -> Blocks:
        """New blocks, each ``function(block, *blocks of others, **bound)``.

        A list in `bound` holds one argument for each block.
        """
        sources = (self, *others)
        name = (
            f"sphpipe-{function.__name__.strip('_')}-{tokenize([s.keys for s in sources], bound)}"
        )
        graph, keys = Blocks.joined(sources).graph, [(name, k) for k in range(len(self))]
        for k, key in enumerate(keys):
            own = {word: v[k] if isinstance(v, list) else v for word, v in bound.items()}
            graph[key] = (Call(function, **own), *(source.keys[k] for source in sources))
        return Blocks(graph, keys)

    def repeating(self, name: str, value: Any) -> Blocks:
        """As many blocks as these, each of them `value`, which is in the graph once."""
        return Blocks({name: (Call(_identity, value),)}, [name] * len(self))

    def to_frame(self, meta: Any, divisions: Sequence[Any] | None = None) -> Any:
        """A Dask DataFrame whose partitions are the blocks, which must be pandas tables."""
        import dask.dataframe as dd

        divisions = divisions or (None,) * (len(self) + 1)
        return dd.from_graph(_Named(self.graph, self.keys), meta, divisions, self.keys, "sphpipe")

    def compute(self, client: Any = None) -> list[Any]:
        """Each block's result, computed on `client` or else on the current scheduler."""
        import dask

        get = client.get if client else dask.base.get_scheduler() or dask.threaded.get
        return list(get(self.graph, self.keys))


def _identity(value: Any) -> Any:
    return value


class _Named(dict[Any, Any]):
    """A graph that is known by its results' keys, so that Dask need not hash all its tasks."""

    def __init__(self, graph: Any = (), results: Sequence[Any] = ()) -> None:
        super().__init__(graph)
        self.token = tokenize(list(results))

    def __dask_tokenize__(self) -> str:
        return self.token
