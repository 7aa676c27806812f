"""Two runs side by side."""

from dataclasses import dataclass

from piazzi.dashboard.queries.runs import Paging, Window
from piazzi.flows.store import comparison
from piazzi.flows.store.comparison import Comparison, OrbitChange, changed_objects
from piazzi.flows.store.reader import StoreReader
from piazzi.flows.store.runs import Run

MOST_MEASURED = 600
"""Shifts that a page works out while its reader waits. Those of consecutive runs are stored."""


@dataclass(frozen=True)
class CompareView(Comparison):
    ranked: bool
    """False when too many orbits differ to rank at once, so that only this page is measured."""
    objects: list[OrbitChange]
    paging: Paging


def compare_view(
    store: StoreReader, old: Run, new: Run, window: Window
) -> tuple[CompareView, list[float]]:
    """The view, and for its figure every shift that is known."""
    runs = comparison.compare_runs(store, old, new)
    ranked = runs.consecutive or runs.counts["changed"] <= MOST_MEASURED
    end = window.offset + window.size
    if ranked and not runs.consecutive:  # All are measured to rank them, so all may be drawn.
        known = changed_objects(store, runs, max(end, MOST_MEASURED))
        listed = known[window.offset : end]
    else:
        known = listed = changed_objects(store, runs, window.size, window.offset, rank=ranked)
    view = CompareView(
        **vars(runs),
        ranked=ranked,
        objects=list(comparison.orbit_changes(store, runs, listed)),
        paging=window.of(runs.differing),
    )
    if runs.consecutive:
        return view, comparison.stored_shifts(store, new)
    return view, [item.shift_sigmas for item in known if item.shift_sigmas is not None]
