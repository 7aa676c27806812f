"""Names, numbers, sites and tables, to and from the forms in which a caller holds them."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from piazzi.api._times import as_epoch_jd_tdb
from piazzi.ephemeris.elements import ELEMENT_SETS, full_name
from piazzi.ephemeris.errors import InputError

if TYPE_CHECKING:
    from astropy.coordinates import EarthLocation
    from astropy.table import Table
    from astropy.units import Quantity
    from pandas import DataFrame

SiteSource: TypeAlias = "str | int | tuple[float | Quantity, ...] | EarthLocation"

_GEOCENTRE = "500"
Names: TypeAlias = str | int | Iterable[str | int] | None

# By the end of an element's name. Any other is a pure number, or a Julian date.
_ELEMENT_UNITS = {"_au": "au", "_deg": "deg", "_au_per_day": "au/d", "_deg_per_day": "deg/d"}


def as_names(names: Names) -> list[str]:
    if names is None:
        return []
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(map(str, names))
    return [str(names)]


def as_numbers(values: float | str | Iterable[float] | None) -> tuple[float, ...]:
    """From one number, several, or a text such as "60,62.5,65"."""
    if values is None:
        return ()
    items = values.replace(",", " ").split() if isinstance(values, str) else values
    try:
        return tuple(map(float, items)) if isinstance(items, Iterable) else (float(items),)
    except (TypeError, ValueError):
        raise InputError(f"{values!r} is not a list of numbers, such as 60,62.5,65.") from None


def as_elements(elements: Mapping[str, Any]) -> dict[str, float]:
    """Each in the unit of its full name."""
    return {name: as_element(name, value) for name, value in elements.items()}


def as_element(name: str, value: Any) -> float:
    """From a number, a `Quantity`, or for the time of perihelion a `Time`."""
    full = full_name(name, [name for one in ELEMENT_SETS.values() for name in one.names]) or name
    if full.endswith("_jd_tdb") and hasattr(value, "scale"):
        return as_epoch_jd_tdb(value)
    unit = next((unit for end, unit in _ELEMENT_UNITS.items() if full.endswith(end)), "")
    return _in_unit(value, unit, f"a value of {full}")


def as_gm_km3_s2(values: Any) -> tuple[float, ...]:
    """From numbers in km³/s², or from Quantities of GM or of mass."""
    if values is None:
        return ()
    if hasattr(values, "unit"):
        from astropy.constants import G

        try:
            values = (values * G if values.unit.is_equivalent("kg") else values).to_value("km3/s2")
        except ValueError:
            raise InputError(f"{values} is neither a GM nor a mass.") from None
    if isinstance(values, Iterable) and not isinstance(values, str | np.ndarray):
        return tuple(gm for value in values for gm in as_gm_km3_s2(value))
    try:
        return tuple(np.asarray(values, float).ravel().tolist())
    except (TypeError, ValueError):
        raise InputError(f"{values!r} is not a GM in km³/s².") from None


def site_text(site: SiteSource) -> str:
    """One site as `parse_site` reads it: a code, or "longitude,latitude,height_m"."""
    if isinstance(site, str | Integral):
        return str(site)
    if isinstance(site, tuple | list):
        return ",".join(map(_coordinate, site, ("deg", "deg", "m", "")))
    location: Any = site
    if not hasattr(location, "to_geodetic") or location.size != 1:
        raise InputError(f"{site!r} is not one site. Give an MPC code or (longitude, latitude).")
    location = location.reshape(())
    if not any(axis.value for axis in location.geocentric):
        return _GEOCENTRE
    return site_text(tuple(location.to_geodetic("WGS84")))


def site_texts(sites: "SiteSource | Iterable[SiteSource]") -> tuple[str, ...]:
    """One site or several. Whole numbers are codes, so coordinates need a point or a unit."""
    items: Any = sites
    if hasattr(items, "to_geodetic"):
        return tuple(map(site_text, items.reshape(-1)))
    if isinstance(items, str) or not isinstance(items, Iterable):
        return (site_text(items),)
    items = list(items)
    if any(isinstance(x, float) or (hasattr(x, "unit") and not hasattr(x, "lon")) for x in items):
        return (site_text(items),)
    return tuple(map(site_text, items))


def _coordinate(value: Any, unit: str) -> str:
    with suppress(AttributeError, ValueError):
        return str(value.to_value(unit))
    return str(value)


def as_angle(angle: "Quantity | float", unit: str) -> float:
    """A bare number is already in that unit."""
    return _in_unit(angle, unit, "an angle")


def as_limit_au(within: "Quantity | None") -> float | None:
    try:
        return None if within is None else float(within.to_value("au"))
    except (AttributeError, ValueError, TypeError) as error:
        raise InputError(f"`within` must be a Quantity of length, not {within!r}.") from error


def _in_unit(value: "Quantity | float", unit: str, kind: str) -> float:
    try:
        return float(value.to_value(unit) if hasattr(value, "to_value") else value)
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is not {kind}.") from None


def as_csv(table: "DataFrame | Table") -> str:
    """As text a table meets the same checks as a file, and every double keeps all its digits."""
    from pandas import DataFrame

    if isinstance(table, DataFrame):
        return table.to_csv(index=False, lineterminator="\n")
    if not hasattr(table, "to_pandas"):
        raise InputError(f"Give a path, a DataFrame or a Table, not a {type(table).__name__}.")
    return as_csv(table.to_pandas())


def quantity(value: Any, unit: str) -> "Quantity":
    from astropy.units import Quantity

    return Quantity(value, unit)


def frame(data: Any, **labels: Any) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(data, **labels)


def record_frame(records: Iterable[Any], kind: type) -> "DataFrame":
    """A row per dataclass of that kind. It has the columns even with no rows."""
    return frame(list(map(asdict, records)), columns=[field.name for field in fields(kind)])


def flat_frame(documents: list[dict[str, Any]]) -> "DataFrame":
    """A row per document, with nested keys dotted."""
    from pandas import json_normalize

    return json_normalize(documents)


def log_warnings(lines: Iterable[str]) -> None:
    for line in lines:
        logging.getLogger("piazzi").warning(line)
