"""What Pyomo and PyROS expect of a solver object."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from pyomo.common.collections import Bunch

from .options import from_text

P = TypeVar("P", bound="Plugin")


class Plugin:
    """A solver that is always available. `options` last for every solve; those given to `solve` for one."""

    name: str

    def __init__(self, *, options: dict[str, Any] | None = None, **more: Any) -> None:
        more.pop("solver_io", None)  # Pyomo's choice of file format, and there are no files
        self.options = Bunch(**{**(options or {}), **more})

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(from_text(options) if isinstance(options, str) else dict(options))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from .. import __version__

        return tuple(map(int, __version__.split(".")))

    def __enter__(self: P) -> P:
        return self

    def __exit__(self, *exception: object) -> None:
        """Nothing is held open."""

    def __repr__(self) -> str:
        return f"<{self.name}>"
