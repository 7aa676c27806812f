"""The dashboard at size: its pages on 100,000 objects, and panning a long arc's residuals.

The catalogue is simulated: one real fit, Ceres's, copied under new names with other elements.
"""

import statistics
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.bare_flow import reduce
from benchmarks.report import Section, duration
from piazzi.flows.config import load_config
from piazzi.flows.store.attention import assess
from piazzi.flows.store.packs import FIT, Result, pack
from piazzi.flows.store.reader import StoreReader
from piazzi.flows.store.writer import StoreWriter
from tests.dashboard.browsing import dashboard_process, launch_chromium

EROS = Path(__file__).resolve().parents[2] / "shared" / "data" / "neo" / "433_eros.obs80"
CHUNK = 500
REPEATS = 5
PAN_FRAMES = 60


def pages(objects: int = 100_000) -> Section:
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "store")
        reduce(load_config("ceres", {"store": str(store)}))
        _write_catalogue(store, objects)
        views = _views(objects)
        if EROS.exists():
            eros = reduce(load_config(None, {"sources": [str(EROS)], "store": str(store)}))
            views["Eros"] = [f"/runs/{eros.run}/objects/433"]
        with dashboard_process(store) as address, httpx.Client(base_url=address) as client:
            seconds = {name: max(_time(client, path) for path in views[name]) for name in views}
            if EROS.exists():
                seconds["Panning Eros, a frame"] = _pan(address + views["Eros"][0])
    text = f"The slowest view of each page, on {objects:,} simulated objects."
    return Section("Dashboard", list(seconds), [list(map(duration, seconds.values()))], text)


def _write_catalogue(folder: Path, objects: int) -> None:
    """Runs 2 to 4: every object new, one in a hundred changed, and every one changed."""
    with StoreReader(folder) as store:
        fit, columns = store.document(1, FIT, "1"), store.columns(1, FIT)["1"]
    names = [str(number) for number in range(1, objects + 1)]
    some_changed = [int(row % 100 == 0) for row in range(objects)]
    with StoreWriter(folder) as store:
        for editions in ([0] * objects, some_changed, [2] * objects):
            _write_run(store, dict(zip(names, editions, strict=True)), fit, columns)


def _write_run(store: StoreWriter, editions: dict[str, int], fit: dict, columns: dict) -> None:
    rng, names = np.random.default_rng(1801), list(editions)
    with store.record("catalogue", {}) as recording:
        for start in range(0, len(names), CHUNK):
            keys = {name: f"{name}.{editions[name]}" for name in names[start : start + CHUNK]}
            cached = store.cached(FIT, keys.values())
            results = [
                Result(key, _simulated_fit(fit, name, editions[name], rng), columns)
                for name, key in keys.items()
                if key not in cached
            ]
            recording.save(FIT, keys, pack(FIT, results))
        assess(store, store.run(recording.id))


def _simulated_fit(fit: dict, name: str, edition: int, rng: np.random.Generator) -> dict:
    a_au, e, i_deg = rng.uniform(2.1, 3.3), rng.rayleigh(0.1), rng.rayleigh(7)
    elements = fit["elements"] | {"a_au": a_au, "e": e, "q_au": a_au * (1 - e), "i_deg": i_deg}
    position = np.add(fit["state"]["position_au"], edition * rng.normal(0, 1e-7, 3))
    state = fit["state"] | {"position_au": position.tolist()}
    outcome = "partial" if rng.random() < 0.001 else "converged"
    return fit | {"object": name, "outcome": outcome, "elements": elements, "state": state}


def _views(objects: int) -> dict[str, list[str]]:
    middle = max(objects // 50, 1)
    tables = "", "sort=a_au&order=desc", f"sort=e&page={middle}", "search=433", "show=failed"
    return {
        "Front page": ["/"],
        "A run": [f"/runs/4?{query}" for query in tables],
        "An object": [f"/runs/4/objects/{objects}", "/runs/1/masses/jupiter", "/runs/1/weights/1"],
        "Two runs": [f"/compare?old={old}&new={new}" for old, new in ((2, 3), (3, 4), (2, 4))],
    }


def _time(client: httpx.Client, path: str) -> float:
    """The median, less a first request, during which the server may load its kernels."""
    seconds = []
    for _ in range(1 + REPEATS):
        began = time.perf_counter()
        client.get(path, timeout=120).raise_for_status()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:])


def _pan(address: str) -> float:
    """The median frame while the residuals are dragged. With no GPU it is drawn in software."""
    with sync_playwright() as playwright, launch_chromium(playwright) as browser:
        page = browser.new_page(viewport={"width": 1360, "height": 900})
        page.goto(address)
        page.wait_for_selector("[aria-busy]", state="detached", timeout=120_000)
        plot = page.locator("[data-name=residuals]")
        plot.scroll_into_view_if_needed()
        box, seconds = plot.bounding_box(), []
        x, y = box["x"] + box["width"] / 3, box["y"] + box["height"] / 4
        page.mouse.move(x, y)
        page.mouse.down()
        for step in range(PAN_FRAMES):
            began = time.perf_counter()
            page.mouse.move(x + 10 + 4 * step, y)
            page.evaluate("new Promise(requestAnimationFrame)")
            seconds.append(time.perf_counter() - began)
        return statistics.median(seconds)
