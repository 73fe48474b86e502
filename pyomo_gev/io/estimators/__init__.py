"""From an estimated choice model to a pricing problem with a confidence ellipsoid."""

from .biogeme import from_biogeme
from .coefficients import from_coefficients
from .larch import from_larch, larch_network
from .pyblp import from_pyblp
from .xlogit import from_xlogit

__all__ = ["from_biogeme", "from_coefficients", "from_larch", "from_pyblp", "from_xlogit", "larch_network"]
