"""Running independent calls on any `concurrent.futures.Executor`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from ..errors import GevError, InputError, SolverError
from .checks import brief
from .clock import OutOfTime

T = TypeVar("T")


def gather(
    executor: Executor | None,
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    names: Sequence[str],
) -> Iterator[T]:
    """`function(*call)` for each call, in order; in this process if there is no executor.

    The library's own errors pass through. Any other failure, such as a lost worker, is retried once.
    """
    if executor is None:
        yield from (function(*call) for call in calls)
        return
    if not callable(getattr(executor, "submit", None)):
        raise InputError(f"the executor is {brief(executor)}; give a concurrent.futures.Executor")

    def submit(call: tuple[Any, ...]) -> Future[T]:
        try:
            return executor.submit(function, *call)
        except Exception as error:
            refused: Future[T] = Future()
            refused.set_exception(error)
            return refused

    futures = [submit(call) for call in calls]
    try:
        for future, call, name in zip(futures, calls, names):
            for last in (False, True):
                try:
                    result = (submit(call) if last else future).result()
                    break
                except (GevError, OutOfTime):
                    raise
                except Exception as error:
                    if last:
                        raise SolverError(
                            f"the executor failed twice on {name} ({type(error).__name__}: {error}). A worker may "
                            "have been lost, or the work may not pickle; start a new executor, or leave it out"
                        ) from error
            yield result
    finally:
        for future in futures:
            future.cancel()
