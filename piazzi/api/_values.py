"""Angles and tables, from any of the forms in which a caller may hold them."""

from typing import TYPE_CHECKING

from piazzi.ephemeris.errors import InputError

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.units import Quantity
    from pandas import DataFrame


def as_angle(angle: "Quantity | float", unit: str) -> float:
    """A bare number is already in that unit."""
    try:
        return float(angle.to_value(unit) if hasattr(angle, "to_value") else angle)
    except (TypeError, ValueError):
        raise InputError(f"{angle!r} is not an angle.") from None


def as_csv(table: "DataFrame | Table") -> str:
    """As text a table meets the same checks as a file, and every double keeps all its digits."""
    from pandas import DataFrame

    if isinstance(table, DataFrame):
        return table.to_csv(index=False, lineterminator="\n")
    if not hasattr(table, "to_pandas"):
        raise InputError(f"Give a path, a DataFrame or a Table, not a {type(table).__name__}.")
    return as_csv(table.to_pandas())
