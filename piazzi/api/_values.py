"""Numbers, angles and tables, from any of the forms in which a caller may hold them."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from piazzi.ephemeris.elements import ELEMENT_SETS, full_name
from piazzi.ephemeris.errors import InputError

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.units import Quantity
    from pandas import DataFrame


# By the end of an element's name. Any other is a pure number, or a Julian date.
_ELEMENT_UNITS = {"_au": "au", "_deg": "deg", "_au_per_day": "au/d", "_deg_per_day": "deg/d"}


def as_numbers(values: float | str | Iterable[float] | None) -> tuple[float, ...]:
    """From one number, several, or a text such as "60,62.5,65"."""
    if values is None:
        return ()
    items = values.replace(",", " ").split() if isinstance(values, str) else values
    try:
        return tuple(map(float, items)) if isinstance(items, Iterable) else (float(items),)
    except (TypeError, ValueError):
        raise InputError(f"{values!r} is not a list of numbers, such as 60,62.5,65.") from None


def as_elements(elements: "Mapping[str, Quantity | float]") -> dict[str, float]:
    """Each in the unit of its full name."""
    known, values = [name for one in ELEMENT_SETS.values() for name in one.names], {}
    for name, value in elements.items():
        full = full_name(name, known) or name
        unit = next((unit for end, unit in _ELEMENT_UNITS.items() if full.endswith(end)), "")
        values[name] = _in_unit(value, unit, f"a value of {full}")
    return values


def as_angle(angle: "Quantity | float", unit: str) -> float:
    """A bare number is already in that unit."""
    return _in_unit(angle, unit, "an angle")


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
