"""What a finished run has to say for itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, repr=False)
class RunReport:
    """The gist of a run. Its orbits and residuals are in the store."""

    run: int
    """Its number in the store."""
    name: str
    store: Path
    outcomes: dict[str, int]
    """How many objects ended with each outcome."""
    stages: dict[str, dict[str, float]]
    """For each stage, the results `computed` and `reused`, and the `seconds` spent."""
    masses: list[dict[str, Any]]
    """As `piazzi mass --json` gives them."""
    solution: dict[str, Any] | None
    """As `piazzi solve --json` gives it."""
    impacts: int
    """How many objects hit, or may hit, the Earth or another body."""
    problems: list[str]
    """Failures besides those of the fits: a file that could not be read, a stage that raised."""
    warnings: list[str]
    succeeded: bool
    """Every object is converged or underdetermined, and there are no problems."""
    summary: str
    """The text that `piazzi run` prints."""
    sweep: tuple["RunReport", ...] = ()
    """After a sweep, the report of each of its runs. This one is the last of them."""

    @property
    def gist(self) -> str:
        """In one line."""
        parts = [f"{count:,} {outcome}" for outcome, count in self.outcomes.items()]
        parts += [f"{self.stages['fit']['computed']:,} fitted now"] if "fit" in self.stages else []
        parts += [f"possible impacts: {self.impacts:,}"] if self.impacts else []
        parts += [f"problems: {len(self.problems):,}"] if self.problems else []
        return f"{self.name}, run {self.run}: {', '.join(parts) or 'done'}"

    def to_dict(self) -> dict[str, Any]:
        """What `piazzi run --json` prints."""
        own = {key: value for key, value in vars(self).items() if key != "sweep"}
        return {"schema": 1, **own, "store": str(self.store)}

    def __repr__(self) -> str:
        return self.summary
