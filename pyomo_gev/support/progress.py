"""One line on standard error that shows how a long solve is getting on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .clock import Clock

DELAY = 2.0  # seconds before the line appears


@contextmanager
def progress_line(clock: Clock, describe: Callable[[], str], shown: bool) -> Iterator[None]:
    """The line is renewed whenever the clock is checked, and cleared at the end."""
    if not shown:
        yield
        return
    from tqdm import tqdm

    with tqdm(bar_format="{elapsed} {desc}", delay=DELAY, leave=False, miniters=0, mininterval=0.25) as bar:

        def renew() -> None:
            bar.set_description_str(describe(), refresh=False)
            bar.update(0)

        clock.on_check = renew
        try:
            yield
        finally:
            clock.on_check = None


def standing(rounds: int, lower: float, upper: float) -> str:
    known = [f"at {side} {x:.6g}" for side, x in (("least", lower), ("most", upper)) if math.isfinite(x)]
    return ", ".join([f"round {rounds + 1}", *known])
