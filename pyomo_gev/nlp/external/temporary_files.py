"""Pyomo removes the files that it writes for an executable only if the call returns. This removes them otherwise."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common.errors import TempfileContextError
from pyomo.common.tempfiles import TempfileContext, TempfileManager


@contextmanager
def removed_on_failure() -> Iterator[None]:
    """After a crash, a time limit or an interrupt, release the temporary files that Pyomo has made meanwhile."""
    outer = _active_context()
    try:
        yield
    except BaseException:
        while _active_context() not in (outer, None):
            TempfileManager.pop()
        raise


def _active_context() -> TempfileContext | None:
    try:
        return TempfileManager.context()
    except TempfileContextError:
        return None
