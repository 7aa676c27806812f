"""The choices that shape the solution of a table of equations."""

from dataclasses import dataclass

from piazzi.ephemeris.errors import InputError

LEAST_SQUARES_SOLVERS = ("qr", "gauss")
SOLVER_NAMES = (*LEAST_SQUARES_SOLVERS, "cauchy", "cauchy-differences", "cauchy-separate")


@dataclass(frozen=True)
class SolveSettings:
    solver: str = "qr"
    """qr, gauss, cauchy, cauchy-differences or cauchy-separate."""
    omit: tuple[int, ...] = ()
    """Equations to leave out, counted from 1."""
    separate: str | None = None
    """The unknown that cauchy-separate finds last. By default, that of the perihelion."""
    jacobi: bool = False
    """Also enumerate Jacobi's combinations and the determinant sums."""

    def __post_init__(self) -> None:
        check_solver(self.solver)
        if self.separate is not None and self.solver != "cauchy-separate":
            raise InputError("Only the solver cauchy-separate takes an unknown to separate.")


def check_solver(name: str) -> None:
    if name not in SOLVER_NAMES:
        raise InputError(f"There is no solver {name!r}. Choose from {', '.join(SOLVER_NAMES)}.")
