"""The addresses that the dashboard answers: its pages, their data as JSON, and files to save."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse, StreamingResponse

from piazzi.dashboard import contents, queries
from piazzi.dashboard.preliminary import PreliminaryView, preliminary_view
from piazzi.dashboard.rendering import decoded_name, file_name, render, with_query
from piazzi.dashboard.sky import Sky, corridor_view, sky_view
from piazzi.ephemeris.errors import InputError
from piazzi.flows.store.catalogue import Group, Selection, SortKey, count_objects
from piazzi.flows.store.comparison import choose_runs
from piazzi.flows.store.database import NoStoreError, NotStoredError
from piazzi.flows.store.encoding import to_json
from piazzi.flows.store.export import catalogue_file, exclusion_columns, with_utc
from piazzi.flows.store.findings import Kind
from piazzi.flows.store.packs import FIT, MASS, WEIGHTS
from piazzi.flows.store.reader import Run, StoreReader
from piazzi.flows.store.stations import stored_station
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.text.delimited import csv_text
from piazzi.pipeline.prediction.stations import Interval

pages = APIRouter(include_in_schema=False)
api = APIRouter(prefix="/api", responses={404: {"description": "No such run or object."}})
downloads = APIRouter(prefix="/runs/{run}/files", tags=["downloads"])
_SHOW = (
    "Outcomes, `failed` or `not_converged`, of which any will do; and `impacting`, `moved` or "
    "`new`, which must all hold. Repeat it, or use commas."
)
_MEDIA_TYPES = {
    "csv": "text/csv",
    "geojson": "application/geo+json",
    "html": "text/html",
    "json": "application/json",
    "jsonl": "application/jsonl",
    "parquet": "application/vnd.apache.parquet",
}


# What routes take from a request: the store, a run, a selection and a page.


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


ChosenRun = Annotated[Run, Depends(_run)]
_Name = Annotated[str, Path(description="A designation, or a perturber's name.")]


def _object(store: Store, run: ChosenRun, name: _Name) -> str:
    return store.find_object(run.id, decoded_name(name))


def _perturber(store: Store, run: ChosenRun, name: _Name) -> str:
    return store.find_object(run.id, decoded_name(name), MASS)


def _subject(store: Store, run: ChosenRun, stage: str, name: _Name) -> str:
    return store.find_object(run.id, decoded_name(name), stage)


def _window(
    page: Annotated[int, Query(ge=1, le=10**9)] = 1,
    page_size: Annotated[int, Query(ge=1, le=1000)] = queries.Window().size,
) -> queries.Window:
    return queries.Window(page, page_size)


def _selection(
    request: Request,
    search: Annotated[str, Query(max_length=200, description="Part of a designation.")] = "",
    show: Annotated[str, Query(description=_SHOW)] = "",
    sort: SortKey = "object",
    order: Literal["asc", "desc"] = "asc",
) -> Selection:
    outcomes, groups = list[Outcome](), list[Group]()
    show = ",".join(request.query_params.getlist("show"))  # A form repeats it.
    for word in filter(None, map(str.strip, show.split(","))):
        if word in queries.SHOWN_OUTCOMES:
            outcomes += queries.SHOWN_OUTCOMES[word]
        elif word in list(Group):
            groups.append(Group(word))
        else:
            choices = ", ".join([*Group, *queries.SHOWN_OUTCOMES])
            raise InputError(f"Cannot show {word!r}. Choose from {choices}.")
    chosen = tuple(dict.fromkeys(outcomes)), tuple(dict.fromkeys(groups))
    return Selection(search.strip(), *chosen, sort, order == "desc")


def _attention(
    store: Store,
    window: Annotated[queries.Window, Depends(_window)],
    run: Annotated[str | None, Query(description="The list as this run left it.")] = None,
    kind: Annotated[str, Query(description="Only items of this kind, such as `impact`.")] = "",
    acknowledged: Annotated[bool, Query(description="Also what was acknowledged.")] = False,
) -> queries.AttentionList:
    if kind not in ("", *Kind):
        raise InputError(f"No item is of the kind {kind!r}. Choose from {', '.join(Kind)}.")
    chosen = store.run(run) if run else None
    return queries.attention_list(store, chosen, Kind(kind) if kind else None, acknowledged, window)


ChosenItems = Annotated[queries.AttentionList, Depends(_attention)]
Name = Annotated[str, Depends(_object)]
Perturber = Annotated[str, Depends(_perturber)]
Subject = Annotated[str, Depends(_subject)]
ChosenWindow = Annotated[queries.Window, Depends(_window)]
ChosenSelection = Annotated[Selection, Depends(_selection)]
At = Annotated[str, Query(max_length=60, description="The UTC of the prediction, or `now`.")]
SiteText = Annotated[str, Query(max_length=60, description="An MPC code, or lon,lat[,height_m].")]
Station = Annotated[str, Path(description="A station's code.")]
StationSearch = Annotated[str, Query(max_length=200, description="Part of a code or a name.")]
By = Annotated[Interval | None, Query(description="By default, what gives up to 40 periods.")]
OldRun = Annotated[str | None, Query(description="By default, the run before the new one.")]
NewRun = Annotated[str | None, Query(description="By default, the reduction's last run.")]


# The views, as pages.


def page(request: Request, template: str, content: contents.Content, status: int = 200) -> Response:
    """A page number past the end leads to the last page, since an empty list would mislead."""
    path, given = request.scope["raw_path"].decode(), request.query_params
    query = dict(given) | ({"show": ",".join(given.getlist("show"))} if "show" in given else {})
    for view in content.values():
        if (
            isinstance(paging := getattr(view, "paging", None), queries.Paging)
            and paging.page > paging.pages
        ):
            return RedirectResponse(with_query(path, query, page=paging.pages))
    html = render(template, folder=request.app.state.folder, path=path, query=query, **content)
    return HTMLResponse(html, status)


@pages.get("/")
@pages.get("/runs")
def runs_page(request: Request, store: MaybeStore, window: ChosenWindow) -> Response:
    return page(request, "runs.html", {"view": queries.runs_view(store, window)})


@pages.get("/attention")
def attention_page(request: Request, listed: ChosenItems) -> Response:
    return page(request, "attention.html", {"listed": listed})


@pages.get("/runs/{run}")
def run_page(
    request: Request, store: Store, run: ChosenRun, selection: ChosenSelection, window: ChosenWindow
) -> Response:
    return page(request, "run.html", contents.run_content(store, run, selection, window))


@pages.get("/runs/{run}/objects/{name:path}")
def object_page(
    request: Request, store: Store, run: ChosenRun, name: Name, at: At = "", site: SiteText = ""
) -> Response:
    return page(request, "object.html", contents.object_content(store, run, name, at, site))


@pages.get("/runs/{run}/preliminary/{name:path}")
def preliminary_page(request: Request, store: Store, run: ChosenRun, name: Name) -> Response:
    return page(request, "preliminary.html", contents.preliminary_content(store, run, name))


@pages.get("/runs/{run}/masses/{name:path}")
def mass_page(request: Request, store: Store, run: ChosenRun, name: Perturber) -> Response:
    return page(request, "mass.html", contents.mass_content(store, run, name))


@pages.get("/runs/{run}/weights/{name:path}")
def weights_page(request: Request, store: Store, run: ChosenRun, name: Name) -> Response:
    return page(request, "weights.html", contents.weights_content(store, run, name))


@pages.get("/runs/{run}/risks")
def risks_page(request: Request, store: Store, run: ChosenRun, window: ChosenWindow) -> Response:
    return page(request, "risks.html", {"run": run, "view": queries.risks_view(store, run, window)})


@pages.get("/runs/{run}/risks/{name:path}")
def risk_page(request: Request, store: Store, run: ChosenRun, name: Name) -> Response:
    return page(request, "risk.html", contents.risk_content(store, run, name))


@pages.get("/runs/{run}/stations")
def stations_page(
    request: Request, store: Store, run: ChosenRun, window: ChosenWindow, search: StationSearch = ""
) -> Response:
    view = queries.stations_view(store, run, search, window)
    return page(request, "stations.html", {"run": run, "view": view})


@pages.get("/runs/{run}/stations/{code:path}")
def station_page(
    request: Request, store: Store, run: ChosenRun, code: Station, by: By = None
) -> Response:
    content = contents.station_content(store, run, decoded_name(code), by)
    return page(request, "station.html", content)


@pages.get("/runs/{run}/results/{stage}/{name:path}")
def result_page(
    request: Request, store: Store, run: ChosenRun, stage: str, name: Subject
) -> Response:
    content = contents.result_content(store, run, stage, name)
    return page(request, content.pop("template"), content)


@pages.get("/compare")
def compare_page(
    request: Request,
    store: MaybeStore,
    window: ChosenWindow,
    old: OldRun = None,
    new: NewRun = None,
) -> Response:
    return page(request, "compare.html", contents.compare_content(store, old, new, window))


@pages.get("/api")
def api_page(request: Request) -> Response:
    return page(request, "api.html", {"paths": request.app.openapi()["paths"]})


# The data of every view, as JSON.


@api.get("/runs")
def runs(store: MaybeStore, window: ChosenWindow) -> queries.RunsView:
    """The runs, newest first, the next scheduled ones, and what needs attention."""
    return queries.runs_view(store, window)


@api.get("/attention")
def attention(listed: ChosenItems) -> queries.AttentionList:
    """What needs attention in every reduction, worst first."""
    return listed


@api.get("/runs/{run}")
def run(store: Store, run: ChosenRun) -> queries.RunView:
    """A run's stages, masses, exclusions, config and provenance."""
    return queries.run_view(store, run)


@api.get("/runs/{run}/objects")
def objects(
    store: Store, run: ChosenRun, selection: ChosenSelection, window: ChosenWindow
) -> queries.ObjectsView:
    """A page of a run's objects, searched and sorted."""
    return queries.objects_view(store, run, selection, window)


@api.get("/runs/{run}/shapes")
def shapes(store: Store, run: ChosenRun, selection: ChosenSelection) -> queries.Shapes:
    """The points of the a-e and a-i plots."""
    return queries.shapes_view(store, run, selection, count_objects(store, run, selection))


@api.get("/runs/{run}/objects/{name:path}", name="object")
def one_object(store: Store, run: ChosenRun, name: Name) -> queries.ObjectView:
    """An object's fit, its residuals by station, and its history over the runs."""
    return queries.object_view(store, run, name, queries.residuals_of(store, run, name))


@api.get("/runs/{run}/residuals/{name:path}", response_model=dict[str, list[Any]])
def residuals(store: Store, run: ChosenRun, name: Name) -> Response:
    """Each observation's residual, sigma, bias and flag, as columns."""
    columns = {key: c.tolist() for key, c in (queries.residuals_of(store, run, name) or {}).items()}
    return Response(to_json(columns), media_type="application/json")


@api.get("/runs/{run}/sky/{name:path}")
def sky(store: Store, run: ChosenRun, name: Name, at: At = "", site: SiteText = "") -> Sky:
    """An object's track on the sky, and its predicted position with the error ellipse."""
    return sky_view(store.document(run.id, FIT, name), run.started_utc, at, site)


@api.get("/runs/{run}/preliminary/{name:path}")
def preliminary(store: Store, run: ChosenRun, name: Name) -> PreliminaryView:
    """An object's preliminary orbit beside the corrected one."""
    return preliminary_view(store.document(run.id, FIT, name))


@api.get("/runs/{run}/masses/{name:path}")
def mass(store: Store, run: ChosenRun, name: Perturber) -> Document:
    """A perturber's mass, as `piazzi mass --json` prints it."""
    return store.document(run.id, MASS, name)


@api.get("/runs/{run}/weights/{name:path}")
def weights(store: Store, run: ChosenRun, name: Name) -> Document:
    """The weights of an object's elements, as `piazzi weights --json` prints them."""
    return store.document(run.id, WEIGHTS, name)


@api.get("/runs/{run}/risks")
def risks(store: Store, run: ChosenRun, window: ChosenWindow) -> queries.RisksView:
    """A page of the run's searches for impacts."""
    return queries.risks_view(store, run, window)


@api.get("/runs/{run}/risks/{name:path}")
def risk(store: Store, run: ChosenRun, name: Name) -> Document:
    """An object's possible impacts, as `piazzi risk --json` prints them, and their `history`."""
    return queries.risk_view(store, run, name)


@api.get("/runs/{run}/stations")
def stations(
    store: Store, run: ChosenRun, window: ChosenWindow, search: StationSearch = ""
) -> queries.StationsView:
    """A page of the run's stations, each with its scatter, bias and clock error."""
    return queries.stations_view(store, run, search, window)


@api.get("/runs/{run}/stations/{code:path}")
def station(store: Store, run: ChosenRun, code: Station, by: By = None) -> Document:
    """A station's scatter, bias and clock error over time."""
    return stored_station(store, run.id, decoded_name(code), by)


@api.get("/runs/{run}/results/{stage}/{name:path}")
def result(store: Store, run: ChosenRun, stage: str, name: Subject) -> Document:
    """The stored result of any stage, a user's own among them."""
    return store.document(run.id, stage, name)


@api.get("/compare")
def compare(
    store: Store, window: ChosenWindow, old: OldRun = None, new: NewRun = None
) -> queries.CompareView:
    """The settings that differ between two runs, and the shift of each orbit in sigmas."""
    return queries.compare_view(store, *choose_runs(store, old, new), window)[0]


# Files to save.


def _file(stem: str, suffix: str, content: str | Iterator[bytes]) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{file_name(stem, suffix)}"'}
    if isinstance(content, str):
        return Response(content, media_type=_MEDIA_TYPES[suffix], headers=headers)
    return StreamingResponse(content, media_type=_MEDIA_TYPES[suffix], headers=headers)


@downloads.get("/catalogue.{suffix}", response_class=Response)
def catalogue(store: Store, run: ChosenRun, suffix: Literal["csv", "jsonl", "parquet"]) -> Response:
    """A run's catalogue, as `piazzi export` writes it."""

    def pieces() -> Iterator[bytes]:
        with StoreReader(store.folder) as own:  # The download may outlast the request's store.
            yield from catalogue_file(own, run.id, "json" if suffix == "jsonl" else suffix)

    return _file(f"run {run.id}", suffix, pieces())


@downloads.get("/exclusions.csv", response_class=Response)
def exclusions(store: Store, run: ChosenRun) -> Response:
    """Every record that was read and could not be used, with the reason."""
    return _file(f"run {run.id} exclusions", "csv", csv_text(exclusion_columns(store, run.id)))


@downloads.get("/config.json", response_class=Response)
def config(store: Store, run: ChosenRun) -> Response:
    """The run's config, with every default filled in."""
    return _file(f"run {run.id} config", "json", to_json(store.config(run.id)))


@downloads.get("/report.html", response_class=Response)
def run_report(store: Store, run: ChosenRun) -> Response:
    """The run as one self-contained page."""
    return _file(f"run {run.id}", "html", contents.report_html(store, run))


@downloads.get("/objects/{name:path}/orbit.json", response_class=Response)
def orbit(store: Store, run: ChosenRun, name: Name) -> Response:
    """The orbit file that `piazzi predict` takes."""
    return _file(f"orbit {name}", "json", to_json(store.document(run.id, FIT, name)) + "\n")


@downloads.get("/objects/{name:path}/corridor.geojson", response_class=Response)
def corridor(store: Store, run: ChosenRun, name: Name) -> Response:
    """Where and when it would enter the atmosphere, by its saved orbit."""
    if not (fit := store.document(run.id, FIT, name)).get("impact"):
        raise NotStoredError(f"The fit of {name} has no impact.")
    return _file(f"corridor {name}", "geojson", to_json(corridor_view(fit)) + "\n")


@downloads.get("/objects/{name:path}/residuals.csv", name="residuals", response_class=Response)
def residuals_file(store: Store, run: ChosenRun, name: Name) -> Response:
    """Each observation's residual, sigma, bias and flag."""
    columns = with_utc(queries.residuals_of(store, run, name) or {})
    return _file(f"residuals {name}", "csv", csv_text(columns))


@downloads.get("/objects/{name:path}/report.html", response_class=Response)
def object_report(store: Store, run: ChosenRun, name: Name) -> Response:
    """The object as one self-contained page."""
    return _file(f"run {run.id} {name}", "html", contents.report_html(store, run, name))
