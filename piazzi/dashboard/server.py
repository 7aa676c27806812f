"""Serving the dashboard."""

import socket
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import uvicorn

from piazzi.dashboard.access import Access, is_loopback
from piazzi.dashboard.app import create_app
from piazzi.dashboard.contents import object_content
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.flows.store.catalogue import Selection, select_objects
from piazzi.flows.store.database import NoStoreError
from piazzi.flows.store.reader import StoreReader

SHORTEST_TOKEN = 16
"""Nothing slows guessing, so the token itself must be out of its reach."""


def choose_access(
    host: str, *, allow_remote: bool, token: str | None, allowed_hosts: Iterable[str] = ()
) -> Access:
    remote = not is_loopback(host)
    if remote and not (allow_remote and token):
        raise InputError(
            f"Other machines could reach {host or 'every address'}. To serve them, give both "
            "--allow-remote and an access token, in PIAZZI_DASHBOARD_TOKEN or with --token."
        )
    if token and (len(token) < SHORTEST_TOKEN or not token.isascii() or not token.isprintable()):
        raise InputError(f"The access token must have {SHORTEST_TOKEN} or more ASCII characters.")
    names = [*allowed_hosts, *((host, socket.gethostname()) if remote else ())]
    return Access(frozenset(name.lower() for name in names), remote, token or None)


def check_store(folder: Path) -> None:
    """A store that is yet to be made is welcome. One that cannot be read is refused at once."""
    with suppress(NoStoreError):
        StoreReader(folder).close()


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise InputError(f"Cannot listen on {host}, port {port}: {cause}.") from error
    # asyncio sets this only on sockets of its own making. Without it each answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def make_server(folder: Path, access: Access | None = None) -> uvicorn.Server:
    app = create_app(folder, access)
    config = uvicorn.Config(
        app, log_level="warning", access_log=False, ws="none", timeout_graceful_shutdown=5
    )
    return uvicorn.Server(config)


def serve(folder: Path, listener: socket.socket, access: Access) -> None:
    """Answer until interrupted."""
    threading.Thread(target=_warm_up, args=(folder,), daemon=True).start()
    with suppress(KeyboardInterrupt):
        make_server(folder, access).run([listener])


def _warm_up(folder: Path) -> None:
    """Load the ephemeris and the compiled kernels before the first object's page needs them."""
    with suppress(PiazziError), StoreReader(folder) as store:
        run = store.run()
        for name in select_objects(store, run.id, Selection(sort="q_au"), limit=1):
            object_content(store, run, name)
