"""An orbit with units, and the ways to get one that are not a fit."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from piazzi.api._setup import epoch_tdb_days
from piazzi.api._times import Epoch, as_span, as_time
from piazzi.api._values import Names, as_elements, as_names, frame, quantity
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.frames import from_ecliptic
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.state import State
from piazzi.pipeline.core import orbit as pipeline
from piazzi.pipeline.core.elements import elements_of, orbit_from_elements, semi_major_axis_au
from piazzi.pipeline.core.identity import without_namesake
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.documents.orbit import (
    STATE_NAMES,
    element_set_document,
    elements_named,
    parameters_document,
)
from piazzi.pipeline.documents.prediction import reciprocal_axis_document
from piazzi.pipeline.documents.values import Document, numbers
from piazzi.pipeline.documents.warnings import warnings_document
from piazzi.pipeline.formats.orbits.files import (
    SavedOrbit,
    orbits_in,
    read_orbit_file,
    saved_document,
    write_orbits,
)
from piazzi.pipeline.prediction.assessment import reciprocal_axes
from piazzi.pipeline.prediction.comparison import difference
from piazzi.pipeline.prediction.moid import moid_au
from piazzi.pipeline.prediction.population import neo_share

if TYPE_CHECKING:
    from astropy.time import Time
    from astropy.units import Quantity
    from pandas import DataFrame

ElementSetName = Literal["cometary", "keplerian", "equinoctial", "cartesian", "gauss"]
OrbitFormat = Literal["json", "mpcorb", "mpc_orb", "mpc_orb_0.7", "comet", "spk"]


class HasOrbit(Protocol):
    """A `Fit`."""

    @property
    def orbit(self) -> "Orbit": ...


OrbitSource: TypeAlias = "Orbit | HasOrbit | str | os.PathLike[str] | Mapping[str, Any]"


class Difference(NamedTuple):
    """Between two orbits. Sigmas are Mahalanobis distances, with the covariances summed."""

    epoch: "Time"
    position: "Quantity"
    velocity: "Quantity"
    position_sigmas: float | None
    state_sigmas: float | None


class Orbit:
    """A state at an epoch, the forces that move it, and how well it is known. Immutable.

    Get one from `piazzi.fit`, `piazzi.orbit` or a `from_` method. Position and velocity are
    barycentric ICRF; elements are heliocentric, on the ecliptic of J2000.

    Examples
    --------
    >>> orbit = piazzi.fit("configs/data/ceres.obs80").orbit.at("1802-01-01")
    >>> print(f"{orbit.a:.2f}, {orbit.i:.1f}")
    2.77 AU, 10.6 deg
    """

    def __init__(self, _orbit: pipeline.Orbit, _fit: Document | None = None) -> None:
        self._orbit, self._saved = _orbit, SavedOrbit(_orbit, _fit)

    @classmethod
    def from_state(
        cls,
        position: "Quantity",
        velocity: "Quantity",
        epoch: Epoch,
        *,
        center: Literal["ssb", "sun"],
        frame: Literal["icrf", "ecliptic_j2000"],
        designation: str = "unnamed",
    ) -> Self:
        """An orbit from a position and a velocity, under the default forces.

        Parameters
        ----------
        position, velocity
            Three components each, in any units of length and speed.
        epoch
            A date, a Julian date in TDB, or a day for its 0h TDB.
        center, frame
            Those of the vectors. Neither has a default, since a wrong guess would go unseen.
        designation
            The object's name.
        """
        if center not in ("ssb", "sun") or frame not in ("icrf", "ecliptic_j2000"):
            raise InputError('The center is "ssb" or "sun", the frame "icrf" or "ecliptic_j2000".')
        tdb_days = epoch_tdb_days(epoch, ForceModel())
        vector = np.append(_in_unit(position, "au"), _in_unit(velocity, "au / day"))
        vector = vector if frame == "icrf" else from_ecliptic(vector)
        if center == "sun":
            vector = vector + load_ephemeris().state("sun", tdb_days)
        state = State(tdb_days, vector)
        model = without_namesake(ForceModel(), designation, state)
        return cls(pipeline.Orbit(designation, state, model))

    @classmethod
    def from_elements(
        cls,
        elements: "Mapping[str, Quantity | Time | float]",
        epoch: Epoch,
        *,
        designation: str = "unnamed",
    ) -> Self:
        """An orbit from heliocentric elements on the ecliptic of J2000, under the default forces.

        Parameters
        ----------
        elements
            The six of any one set, under the names that `Orbit.elements` gives them.
        epoch, designation
            As for `from_state`.

        Examples
        --------
        >>> angles = {"i_deg": 12, "node_deg": 350, "peri_deg": 340, "mean_anomaly_deg": 22}
        >>> piazzi.Orbit.from_elements({"a_au": 2.6, "e": 0.15, **angles}, "2020-09-23")
        <Orbit of unnamed at JD 2459115.5 TDB: q = 2.2100 au, e = 0.1500, i = 12.00°>
        """
        name, values = elements_named(as_elements(elements))
        tdb_days = epoch_tdb_days(epoch, ForceModel())
        return cls(orbit_from_elements(designation, name, values, tdb_days, ForceModel()))

    @classmethod
    def from_boinor(cls, orbit: Any, *, designation: str = "unnamed") -> Self:
        """An orbit from a `boinor.twobody.Orbit` about the Sun, under the default forces."""
        from piazzi.pipeline.formats.orbits.boinor import from_boinor

        return cls(from_boinor(orbit, designation, epoch_tdb_days(orbit.epoch, ForceModel())))

    @property
    def designation(self) -> str:
        """The object's name, in its usual spelling."""
        return self._orbit.designation

    @property
    def epoch(self) -> "Time":
        """The date of the state, in TDB."""
        return as_time(self._orbit.state.tdb_days)

    @property
    def position(self) -> "Quantity":
        """The barycentric ICRF position."""
        return quantity(self._orbit.state.position_au, "au")

    @property
    def velocity(self) -> "Quantity":
        """The barycentric ICRF velocity."""
        return quantity(self._orbit.state.velocity_au_per_day, "au / day")

    @property
    def a(self) -> "Quantity":
        """The semi-major axis: negative for a hyperbola, and NaN for a parabola."""
        return quantity(semi_major_axis_au(elements_of(self._orbit, "cometary"))[0], "au")

    @property
    def q(self) -> "Quantity":
        """The perihelion distance."""
        return quantity(self._cometary(0), "au")

    @property
    def moid(self) -> "Quantity":
        """The least distance from the Earth's orbit, at the epoch."""
        return quantity(moid_au(self._saved.orbit), "au")

    @property
    def e(self) -> float:
        """The eccentricity."""
        return self._cometary(1)

    @property
    def i(self) -> "Quantity":
        """The inclination."""
        return quantity(self._cometary(2), "deg")

    @property
    def node(self) -> "Quantity":
        """The longitude of the ascending node."""
        return quantity(self._cometary(3), "deg")

    @property
    def peri(self) -> "Quantity":
        """The argument of perihelion."""
        return quantity(self._cometary(4), "deg")

    @property
    def tp(self) -> "Time":
        """The passage of perihelion nearest the epoch."""
        return as_time(self._cometary(5) - J2000_JD)

    @property
    def parameters(self) -> "DataFrame":
        """The value, sigma and unit of A1, A2, A3, H, G and K1, where the orbit has them."""
        rows = parameters_document(self._orbit)
        return frame(list(rows.values()), index=list(rows), columns=["value", "sigma", "unit"])

    @property
    def samples(self) -> list["Orbit"]:
        """Equally likely orbits, where the observations do not fix one."""
        return self._at_states(self._orbit.samples)

    @property
    def alternatives(self) -> list["Orbit"]:
        """Other solutions that fit about as well."""
        return self._at_states(self._orbit.alternatives)

    def elements(self, name: ElementSetName = "cometary") -> "DataFrame":
        """A value and a sigma for each element, and for each parameter fitted with them."""
        elements = elements_of(self._orbit.with_rows(self._orbit.asked), name)
        return frame({"value": elements.values, "sigma": elements.sigmas}, index=elements.names)

    def covariance(
        self, elements: ElementSetName | None = None, *, full: bool = False
    ) -> "DataFrame | None":
        """Of the barycentric ICRF state, or of a set of elements, in the units of the labels.

        It has a row for each term that was asked for. With `full` it also has those that piazzi
        chose or allows for, as in its own predictions.
        """
        orbit = self._orbit if full else self._orbit.with_rows(self._orbit.asked)
        names, matrix = (*STATE_NAMES, *orbit.free), orbit.covariance
        if elements is not None:
            chosen = elements_of(orbit, elements)
            names, matrix = chosen.names, chosen.covariance
        return None if matrix is None else frame(matrix.copy(), index=names, columns=names)

    def at(self, epoch: Epoch) -> "Orbit":
        """The same orbit at another epoch, with its covariance and samples propagated."""
        return Orbit(self._orbit.at(epoch_tdb_days(epoch, self._orbit.model)), self._saved.fit)

    def compare(self, other: OrbitSource) -> Difference:
        """How far another orbit lies from this one, at this one's epoch.

        Parameters
        ----------
        other
            An `Orbit`, a `Fit`, or an orbit file. It is propagated here by its own forces.

        Returns
        -------
        Difference
            The `position` and `velocity` apart, and the same in sigmas.
        """
        found = difference(self._orbit, saved_orbit(other, preferring=self.designation).orbit)
        apart = quantity(found.position_km, "km"), quantity(found.velocity_m_per_s, "m / s")
        return Difference(self.epoch, *apart, found.position_sigmas, found.state_sigmas)

    def to_document(self) -> dict[str, Any]:
        """What `piazzi orbit --json` prints."""
        return deepcopy(full_document(self._saved))

    def to_boinor(self) -> Any:
        """The osculating heliocentric orbit, as a `boinor.twobody.Orbit`."""
        from piazzi.pipeline.formats.orbits.boinor import to_boinor

        return to_boinor(self._orbit)

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        format: OrbitFormat | None = None,
        start: "Epoch | None" = None,
        stop: "Epoch | None" = None,
    ) -> None:
        """Save the orbit.

        Parameters
        ----------
        path, format
            By default .dat is an MPCORB line, .bsp a SPICE kernel, and any other suffix JSON.
        start, stop
            What a kernel covers: by default from a year before the epoch and the observations
            to ten years after them.
        """
        write_orbits([self._saved], path, format, as_span(start, stop))

    def __repr__(self) -> str:
        q_au, e, i_deg = elements_of(self._orbit, "cometary").values[:3]
        return (
            f"<Orbit of {self.designation} at JD {self._orbit.state.epoch_jd_tdb:.1f} TDB: "
            f"q = {q_au:.4f} au, e = {e:.4f}, i = {i_deg:.2f}°>"
        )

    def _cometary(self, index: int) -> float:
        return float(elements_of(self._orbit, "cometary").values[index])

    def _at_states(self, states: Sequence[State]) -> list["Orbit"]:
        name, model, magnitude = self.designation, self._orbit.model, self._orbit.magnitude
        return [Orbit(pipeline.Orbit(name, state, model, magnitude=magnitude)) for state in states]


def orbit(source: OrbitSource, *, object: Names = None, epoch: "Epoch | None" = None) -> Orbit:
    """Read one orbit: piazzi's own, the SBDB's, the MPC's or OrbFit's.

    Parameters
    ----------
    source
        The path of an orbit file, its parsed JSON, a `Fit` or an `Orbit`.
    object
        Which orbit, where the source holds several.
    epoch
        Propagate the orbit to this date, Julian date in TDB, or day.

    Returns
    -------
    Orbit

    Examples
    --------
    >>> piazzi.fit("configs/data/ceres.obs80").write("ceres.json")
    >>> print(piazzi.orbit("ceres.json", epoch="1802-01-01").epoch.jd)
    2379226.5
    """
    found = Orbit(*saved_orbit(source, object))
    return found if epoch is None else found.at(epoch)


def read_orbits(path: str | os.PathLike[str], *, object: Names = None) -> list[Orbit]:
    """Read every orbit in a file. A bad record is logged as a warning, and stops no other.

    Parameters
    ----------
    path
        An orbit file of any kind that `piazzi.orbit` reads.
    object
        Only these objects.

    Returns
    -------
    list of Orbit

    Examples
    --------
    >>> piazzi.fit("configs/incoming/simulated.obs80").write("catalogue.json")
    >>> [orbit.designation for orbit in piazzi.read_orbits("catalogue.json")]
    ['S000001', 'S000002', 'S000003', 'S000004']
    """
    return [Orbit(*saved) for saved in _read(path, object)]


def saved_orbit(source: Any, object: Names = None, *, preferring: str = "") -> SavedOrbit:
    """Of several orbits in a file, that named by `object`, or failing that by `preferring`."""
    if isinstance(source, pipeline.Orbit):
        return SavedOrbit(source)
    if isinstance(source, Mapping | str | os.PathLike):
        if isinstance(source, Mapping):
            name, found = "The document", orbits_in(dict(source), as_names(object))
        else:
            name, found = str(source), _read(source, object)
        found = [one for one in found if one.orbit.designation == preferring] or found
        if len(found) > 1:
            raise InputError(f"{name} holds {len(found):,} orbits. Name the object wanted.")
        return found[0]
    if isinstance(source, Orbit):
        return source._saved
    if hasattr(type(source), "orbit"):
        names = as_names(object) if hasattr(source, "__getitem__") else []
        return saved_orbit((source[names[0]] if names else source).orbit)
    raise InputError(f"A {type(source).__name__} is no orbit. Give an Orbit, a Fit or a path.")


def full_document(saved: SavedOrbit, elements: str | None = None) -> Document:
    """What was saved of an orbit, with its original and future 1/a and any further `elements`."""
    document = saved_document(saved)
    document.setdefault("neo_probability", neo_share(saved.orbit))
    if elements:
        document["element_set"] = element_set_document(saved.orbit, elements)
    if "reciprocal_axis" not in document:  # It is no fit of piazzi's, so was never assessed.
        failures: list[Caution] = []
        axes = reciprocal_axes(saved.orbit, failures)
        document["reciprocal_axis"] = reciprocal_axis_document(axes)
        if failures:
            document |= warnings_document(tuple(failures))
    return document


def _read(path: str | os.PathLike[str], object: Names) -> list[SavedOrbit]:
    return read_orbit_file(path, as_names(object)).with_problems_logged()


def _in_unit(vector: "Quantity", unit: str) -> Any:
    try:
        values = vector.to_value(unit)
    except (AttributeError, ValueError, TypeError) as error:
        raise InputError(f"Give a Quantity that converts to {unit}, not {vector!r}.") from error
    return numbers(values, (3,), f"A vector in {unit}")
