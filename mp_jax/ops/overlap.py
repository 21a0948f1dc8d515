"""Runs a jitted function over many batches without leaving the devices idle between them."""

import collections
import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from mp_jax.ops.sharding import to_host

_THREADS = 2

Arguments = tuple[Any, ...]


def one_ahead(jitted: Any, batches: Iterable[Arguments]) -> Iterator[Any]:
    """Each batch's results on the host, in order. The devices start a batch before the last one is copied."""
    started: list[Any] = []
    for arguments in batches:
        started.append(jitted(*arguments))
        if len(started) > 1:
            yield to_host(started.pop(0))
    yield from map(to_host, started)


def side_by_side(jitted: Any, batches: Iterable[Arguments]) -> Iterator[Any]:
    """As `one_ahead`, with two batches of one shape running at once. Only for a single CPU device.

    XLA runs one thread's calls in turn, and small operations leave its cores waiting. Across devices, threads would
    start collectives in no fixed order.
    """
    batches = iter(batches)
    if (first := next(batches, None)) is None:
        return
    compiled = jitted.lower(*first).compile()  # Here, since another thread would not see this one's JAX settings.
    started: collections.deque[Future[Any]] = collections.deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for arguments in itertools.chain([first], batches):
            started.append(pool.submit(lambda given: to_host(compiled(*given)), arguments))
            if len(started) > _THREADS:
                yield started.popleft().result()
        yield from (result.result() for result in started)
