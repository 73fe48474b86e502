"""The module paths that problems pickled by earlier releases name.

Those pickles also hold what their release derived from the arguments. It is read and dropped: `PricingProblem`,
`Network` and the sets rebuild themselves from their arguments.
"""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# For each old module, the present home of each name; None for what is dropped.
_MOVED: dict[str, dict[str, str | None]] = {
    "_common": {"FrozenDict": "support.checks"},
    "demand": {"Demand": None, "State": None},
    "limit": {"Limit": "model.limit"},
    "problem": {"PricingProblem": "model.problem", "LimitTable": None},
}


class _Dropped:
    def __new__(cls, *fields: Any) -> _Dropped:
        return super().__new__(cls)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        homes = _MOVED[self.__name__.rpartition(".")[2]]
        if name not in homes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return _Dropped if homes[name] is None else getattr(import_module(f"pyomo_gev.{homes[name]}"), name)


def register_old_modules() -> None:
    for name in _MOVED:
        sys.modules.setdefault(f"pyomo_gev.{name}", _OldModule(f"pyomo_gev.{name}"))
