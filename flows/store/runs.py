"""What the store knows of a run as a whole."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum


class Status(StrEnum):
    RUNNING = "running"
    COMPLETED = "completed"
    """Every object has an outcome, whether or not that is an orbit."""
    FAILED = "failed"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Run:
    id: int
    name: str
    """That of the reduction."""
    status: Status
    message: str
    started_utc: datetime
    seconds: float | None
    prefect_url: str | None
    previous_run: int | None
    """The reduction's last completed run when this one began."""
    outcomes: dict[str, int]

    @property
    def objects(self) -> int:
        return sum(self.outcomes.values())


@dataclass(frozen=True)
class StageTiming:
    stage: str
    seconds: float
    computed: int
    reused: int


@dataclass(frozen=True)
class NextRun:
    name: str
    description: str
    time_utc: datetime
