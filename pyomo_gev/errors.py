"""The exceptions that the library raises. Each message names the item at fault and a remedy."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class GevError(Exception):
    """Base class of every error that the library raises on purpose."""


class InputError(GevError, ValueError):
    """A network, set, limit, option, table or file is invalid."""


class InfeasibleError(InputError):
    """No prices meet the hard limits."""


class UnsupportedError(GevError, ValueError):
    """The input is valid, but the chosen method or solver does not apply to it."""


class SolverError(GevError, RuntimeError):
    """A solver or a worker failed, also on retry."""


class NotInstalledError(SolverError):
    """A solver or an optional package is missing."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
