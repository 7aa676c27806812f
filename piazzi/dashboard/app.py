"""The web application: its routes, its files, and its answers to what goes wrong."""

from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from piazzi.dashboard.access import Access
from piazzi.dashboard.rendering import STATIC, plotly_script
from piazzi.dashboard.routes import api, downloads, pages
from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.store.database import NoStoreError, NotStoredError, StoreError


def create_app(folder: Path, access: Access | None = None) -> FastAPI:
    # FastAPI's own documentation pages load from a CDN. /api takes their place.
    app = FastAPI(
        title="piazzi",
        summary="What the runs in a store found.",
        version=version("piazzi"),
        docs_url=None,
        redoc_url=None,
    )
    app.state.folder = folder
    app.middleware("http")((access or Access()).guard)
    for routes in (pages, api, downloads):
        app.include_router(routes.router)
    app.add_api_route("/static/plotly.min.js", _plotly, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))
    for kind in (PiazziError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    return app


def _plotly() -> FileResponse:
    """Pages ask for it by version, so it may be kept for good."""
    return FileResponse(plotly_script(), headers={"Cache-Control": "max-age=31536000, immutable"})


def _explain(request: Request, error: Exception) -> Response:
    status, message = _status_and_message(error)
    if request.scope["path"].startswith("/api/"):
        return JSONResponse({"detail": message}, status)
    return pages.page(request, "error.html", {"status": status, "message": message}, status)


def _status_and_message(error: Exception) -> tuple[int, str]:
    match error:
        case HTTPException(status_code=404):
            return 404, "There is no page at this address."
        case HTTPException():
            return error.status_code, f"{error.detail}."
        case RequestValidationError():
            return 400, " ".join(f"{e['loc'][-1]}: {e['msg']}." for e in error.errors())
        case NotStoredError() | NoStoreError():
            return 404, str(error)
        case StoreError():
            return 503, str(error)
    return 400, str(error)
