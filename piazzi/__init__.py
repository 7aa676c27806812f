"""Orbits, masses and honest uncertainties from astrometry of asteroids and comets.

The names in `__all__` are the public API. Each loads on first use, so importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from piazzi.api.run import run as run
    from piazzi.api.mass import Mass as Mass
    from piazzi.api.mass import mass as mass
    from piazzi.api.mass import mass_from_sums as mass_from_sums
    from piazzi.api.mass import mass_search as mass_search
    from piazzi.api.solve import Solution as Solution
    from piazzi.api.solve import solve as solve
    from piazzi.api.weights import Weights as Weights
    from piazzi.api.weights import weights as weights
    from piazzi.ephemeris.errors import InputError as InputError
    from piazzi.ephemeris.errors import PiazziError as PiazziError
    from piazzi.flows.report import RunReport as RunReport

_HOMES = {
    "run": "piazzi.api.run",
    "RunReport": "piazzi.flows.report",
    "Mass": "piazzi.api.mass",
    "mass": "piazzi.api.mass",
    "mass_from_sums": "piazzi.api.mass",
    "mass_search": "piazzi.api.mass",
    "Solution": "piazzi.api.solve",
    "solve": "piazzi.api.solve",
    "Weights": "piazzi.api.weights",
    "weights": "piazzi.api.weights",
    "InputError": "piazzi.ephemeris.errors",
    "PiazziError": "piazzi.ephemeris.errors",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'piazzi' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
