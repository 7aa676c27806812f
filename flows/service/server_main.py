"""The process of piazzi's own Prefect server. It prints its address and ends with its parent."""

import asyncio
import gc
import os
import shutil
import signal
import socket
import sqlite3
import sys
import tempfile
import threading
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from piazzi.ephemeris.cache import cache_folder
from piazzi.flows.execution.environment import OBJECTS_BETWEEN_COLLECTIONS

LINGER_SECONDS = 30
_orphaned = threading.Event()


def main(temporary: bool, port: int, scratch: list[str]) -> None:
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    home = Path(os.environ["PREFECT_HOME"])
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        sys.exit(f"port {port} cannot be used ({error.strerror}); choose one with --prefect-port.")
    # asyncio sets this only on sockets of its own making. Without it each answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    api_url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    print(api_url, flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=_end_with_parent, args=(scratch, temporary), daemon=True).start()
    os.environ.update(
        PREFECT_API_URL=api_url,
        PREFECT_UI_STATIC_DIRECTORY=str(cache_folder() / f"prefect-{version('prefect')}-ui"),
        PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
        PREFECT_API_BLOCKS_REGISTER_ON_START="false",
        PREFECT_SERVER_CORS_ALLOWED_ORIGINS=api_url.removesuffix("/api"),
        PREFECT_UI_API_URL="/api",
        PREFECT_LOGGING_SERVER_LEVEL="ERROR",
    )
    if not (home / "prefect.db").exists():
        _create_database(home / "prefect.db")

    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: object) -> None:
            """systemd sends SIGTERM to all at once, and a run must still report how it ended."""
            delay = 0 if _orphaned.is_set() else LINGER_SECONDS
            timer = threading.Timer(delay, setattr, (self, "should_exit", True))
            timer.daemon = True
            timer.start()

    app = create_app(ephemeral=temporary, final=True)
    Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=5)).run([listener])


def _end_with_parent(scratch: list[str], temporary: bool) -> None:
    """Standard input closes when the parent has done with the server, or is killed."""
    os.read(sys.stdin.fileno(), 1)
    for folder in scratch:
        shutil.rmtree(folder, ignore_errors=True)
    if temporary:
        os._exit(0)
    _orphaned.set()
    os.kill(os.getpid(), signal.SIGTERM)


def blank_database() -> Path:
    return cache_folder() / f"prefect-{version('prefect')}-blank.db"


def _create_database(database: Path) -> None:
    """Prefect's migrations are most of its start-up time, so their empty result is cached."""
    blank = blank_database()
    if _is_sound(blank):
        shutil.copyfile(blank, database)
        return
    from prefect.server.database import provide_database_interface

    asyncio.run(provide_database_interface().create_db())
    with suppress(OSError, sqlite3.Error), tempfile.TemporaryDirectory(dir=blank.parent) as folder:
        draft = Path(folder, "draft")
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("VACUUM INTO ?", [str(draft)])
        draft.replace(blank)


def _is_sound(database: Path) -> bool:
    address = f"{database.absolute().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as connection:
        migrated = connection.execute("SELECT * FROM alembic_version").fetchall()
        return bool(migrated) and connection.execute("PRAGMA quick_check").fetchone() == ("ok",)
    return False


if __name__ == "__main__":
    main(sys.argv[1] == "temporary", int(sys.argv[2]), sys.argv[3:])
