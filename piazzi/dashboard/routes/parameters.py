"""What routes take from a request: the store, a run, a selection and a page."""

from collections.abc import Iterator
from typing import Annotated, Literal

from fastapi import Depends, Path, Query, Request

from piazzi.dashboard.links import decoded_name
from piazzi.dashboard.queries.runs import Window
from piazzi.ephemeris.errors import InputError
from piazzi.flows.store.catalogue import Group, Selection, SortKey
from piazzi.flows.store.database import NoStoreError
from piazzi.flows.store.reader import StoreReader
from piazzi.flows.store.runs import Run
from piazzi.pipeline.result import Outcome


def _store_if_any(request: Request) -> Iterator[StoreReader | None]:
    """Opened afresh for each request, so that new runs, and a new store, show at once."""
    try:
        store = StoreReader(request.app.state.folder)
    except NoStoreError:
        yield None
    else:
        with store:
            yield store


MaybeStore = Annotated[StoreReader | None, Depends(_store_if_any)]


def _store(store: MaybeStore) -> StoreReader:
    if store is None:
        raise NoStoreError("The store is empty. `piazzi run CONFIG` makes the first run.")
    return store


Store = Annotated[StoreReader, Depends(_store)]


def _run(
    store: Store,
    run: Annotated[str, Path(description="A run's number, `latest`, or a reduction's name.")],
) -> Run:
    return store.run(run)


def _name(name: Annotated[str, Path(description="A designation, or a perturber's name.")]) -> str:
    return decoded_name(name)


def _window(
    page: Annotated[int, Query(ge=1, le=10**9)] = 1,
    page_size: Annotated[int, Query(ge=1, le=1000)] = Window().size,
) -> Window:
    return Window(page, page_size)


def _selection(
    search: Annotated[str, Query(max_length=200, description="Part of a designation.")] = "",
    show: Annotated[
        str, Query(description="An outcome, or `failed`, `moved` or `new`. Empty for all.")
    ] = "",
    sort: SortKey = "object",
    order: Literal["asc", "desc"] = "asc",
) -> Selection:
    outcome = next((outcome for outcome in Outcome if outcome == show), None)
    group = next((group for group in Group if group == show), None)
    if show and not (outcome or group):
        raise InputError(f"Cannot show {show!r}. Choose from {', '.join([*Group, *Outcome])}.")
    return Selection(search.strip(), outcome, group, sort, order == "desc")


ChosenRun = Annotated[Run, Depends(_run)]
Name = Annotated[str, Depends(_name)]
ChosenWindow = Annotated[Window, Depends(_window)]
ChosenSelection = Annotated[Selection, Depends(_selection)]
At = Annotated[str, Query(max_length=60, description="The UTC of the prediction.")]
SiteText = Annotated[str, Query(max_length=60, description="An MPC code, or lon,lat[,height_m].")]
OldRun = Annotated[str | None, Query(description="By default, the run before the new one.")]
NewRun = Annotated[str | None, Query(description="By default, the latest run.")]
