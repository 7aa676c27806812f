"""The choices of an identification. The config's section `identify` is this very class."""

import logging
import math
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property

from piazzi.pipeline.core.designations import normalize, with_labels
from piazzi.pipeline.core.settings import SettingError


@dataclass(frozen=True)
class IdentifySettings:
    """Find the known object of each tracklet."""

    catalogue: str | None = None
    """Orbits besides the reduction's own: an MPCORB file, JPL's query JSON, or another store."""
    orbit_sigma_arcsec: float = 1.0
    """The error assumed for an orbit with no covariance, as seen from 1 au or further."""
    least_probability: float = 0.999
    """A match is clear if it is this likely, against all other orbits and an unknown object."""
    forbid: tuple[str, ...] = ()
    """Links never to make, and to undo: TRACKLET=OBJECT, or TRACKLET for any object."""

    def __post_init__(self) -> None:
        if not 0 < self.orbit_sigma_arcsec < math.inf:
            raise SettingError("The orbits' sigma must be above 0″.", "orbit_sigma_arcsec")
        if not 0.5 < self.least_probability < 1:
            raise SettingError("The least probability lies between 0.5 and 1.", "least_probability")
        for text in self.forbid:
            if text.count("=") > 1 or not all(part.strip() for part in text.split("=")):
                raise SettingError(f"Write TRACKLET or TRACKLET=OBJECT, not {text!r}.", "forbid")

    def forbids(self, tracklet: str, designation: str) -> bool:
        return not self._forbidden.isdisjoint([(tracklet, ""), (tracklet, designation)])

    def warn_of_strays(
        self, tracklets: Container[str] | None, objects: Container[str] | None
    ) -> None:
        """A mistyped name in `forbid` rules nothing out. None stands for names not all at hand."""
        sides = ("tracklet", tracklets), ("known object", objects)
        for text in self.forbid:
            for name, (kind, known) in zip(text.split("="), sides, strict=False):
                if known is not None and not any(each in known for each in _spellings(name)):
                    message = "Forbidding %r has no effect: there is no %s %r."
                    logging.getLogger("piazzi").warning(message, text, kind, name.strip())

    @cached_property
    def _forbidden(self) -> set[tuple[str, str]]:
        pairs = (text.partition("=")[::2] for text in self.forbid)
        return {(a, b) for one, other in pairs for a in _spellings(one) for b in _spellings(other)}


def _spellings(name: str) -> list[str]:
    return with_labels([name.strip(), normalize(name)])
