"""Uncertainty sets for the parameters (a, b): one file a set."""

from .base import UncertaintySet
from .box import Box
from .ellipsoid import Ellipsoid
from .fixed import Fixed
from .mixture import Mixture
from .polyhedron import Polyhedron

__all__ = ["Box", "Ellipsoid", "Fixed", "Mixture", "Polyhedron", "UncertaintySet"]
