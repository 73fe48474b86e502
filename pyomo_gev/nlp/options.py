"""Ipopt's options as its executable would take them: as text, or from an option file."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError


def typed_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with numbers as numbers, and those of `option_file_name` on top.

    Ipopt is not left to read the file: under CasADi it would announce that, and give the file the lower precedence.
    """
    merged = dict(options)
    if path := merged.pop("option_file_name", None):
        try:
            words = shlex.split(Path(path).read_text("utf-8-sig").replace("\\", "\\\\"), comments=True)
            merged.update(zip(words[::2], words[1::2], strict=True))
        except (OSError, ValueError) as error:
            raise InputError(
                f"the option file {path} cannot be read ({error}); it needs a name and a value on each line"
            ) from None
    return {name: _typed(x) if isinstance(x, str) else x for name, x in merged.items()}


def from_text(text: str) -> dict[str, Any]:
    """Pyomo's `options_string`, as in "tol=1e-9 max_iter=50"."""
    pairs = [word.partition("=") for word in shlex.split(text)]
    if not all(name and x for name, _, x in pairs):
        raise InputError(f"the options {text!r} cannot be read; write them as name=value, with spaces between")
    return {name: _typed(x) for name, _, x in pairs}


def _typed(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text
