"""From an estimated choice model to a pricing problem with a confidence ellipsoid."""

from .biogeme import from_biogeme
from .coefficients import from_coefficients
from .larch import larch_network
from .pyblp import from_pyblp

__all__ = ["from_biogeme", "from_coefficients", "from_pyblp", "larch_network"]
