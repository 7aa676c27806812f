"""Opening the store's SQLite file, transactions on it, and its failures in plain words."""

import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.store import schema

FILE_NAME = "store.sqlite"
BUSY_SECONDS = 120.0
"""Another writer holds the file for one chunk at a time, which takes well under a second."""
_PAGE_BYTES = 16_384
"""SQLite's usual 4,096 hold only one fit's document each, and take a quarter longer to write."""

Parameters = Sequence[Any] | Mapping[str, Any]
Copy = TypeVar("Copy", bound=sqlite3.Connection)

_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full. What was stored is intact: make room and run again",
    sqlite3.SQLITE_IOERR: "the disk failed or is full. What was stored is intact",
    sqlite3.SQLITE_READONLY: "it is read-only",
    sqlite3.SQLITE_CANTOPEN: "it is read-only or cannot be opened",
    sqlite3.SQLITE_BUSY: "another program keeps it locked",
    sqlite3.SQLITE_NOTADB: f"{FILE_NAME} is not a piazzi store",
    sqlite3.SQLITE_CORRUPT: f"{FILE_NAME} is damaged. Restore it from a backup",
}


class StoreError(PiazziError):
    """The store cannot be read or written. The message says which store, and why."""


class NoStoreError(StoreError):
    """Nothing has been stored in the folder yet."""


class NotStoredError(StoreError, LookupError):
    """The store has no such run, object or result."""


def primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn the failures that a user can fix into messages. Faults of the code pass through."""
    try:
        yield
    except sqlite3.Error as error:
        if primary_code(error) not in _CAUSES:
            raise
        cause = _CAUSES[primary_code(error)]
        raise StoreError(f"Cannot use the store {folder}: {cause}.") from error
    except OSError as error:
        raise StoreError(f"Cannot use the store {folder}: {error.strerror or error}.") from error


class _Upgraded(sqlite3.Connection):
    """To a temporary copy of a store of an older format. Its readers share it, and take turns."""

    turn = threading.RLock()
    latest: "tuple[object, _Upgraded] | None" = None
    """Kept with the state of its file, or the dashboard would copy the store for every page."""

    def close(self) -> None:
        """Another reader may be using it."""

    def __del__(self) -> None:
        super().close()


class Database:
    """One connection, which threads may share."""

    def __init__(self, folder: Path, *, write: bool) -> None:
        self.folder = folder
        with explained(folder):
            self._connection = _open_to_write(folder) if write else _open_to_read(folder)
        self._turn = getattr(self._connection, "turn", threading.RLock())
        self._connection.row_factory = sqlite3.Row

    def close(self) -> None:
        self._connection.close()

    def rows(self, query: str, parameters: Parameters = ()) -> list[sqlite3.Row]:
        with self._turn, explained(self.folder):
            return self._connection.execute(query, parameters).fetchall()

    def value(self, query: str, parameters: Parameters = ()) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(query, parameters)
        return rows[0][0] if rows else None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All that is written inside is stored, or none of it, whenever the process dies."""
        with self._turn, explained(self.folder), self._connection as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def release_free_pages(self) -> None:
        with self._turn, explained(self.folder):
            self._connection.executescript(
                "PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)"
            )


def _connect(path: Path, options: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.resolve().as_uri()}?{options}",
        uri=True,
        timeout=BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
    )


@contextmanager
def _closed_on_failure(connection: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    try:
        yield connection
    except BaseException:
        connection.close()
        raise


def _checked_format(connection: sqlite3.Connection, folder: Path) -> int:
    owner, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and owner != schema.APPLICATION_ID:
        raise StoreError(f"Cannot use the store {folder}: {_CAUSES[sqlite3.SQLITE_NOTADB]}.")
    if version > schema.newest_format():
        raise StoreError(
            f"The store {folder} has format {version}, and this piazzi knows formats up to "
            f"{schema.newest_format()}. Upgrade piazzi; the store has not been changed."
        )
    return int(version)


def _upgrade(connection: sqlite3.Connection) -> None:
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        schema.migrate(connection)


def _check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise StoreError(f"A store is a folder, and {folder} is a file.")


def _open_to_write(folder: Path) -> sqlite3.Connection:
    _check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with _closed_on_failure(_connect(folder / FILE_NAME, "mode=rwc")) as connection:
        if _checked_format(connection, folder) == 0:
            _prepare_new_file(connection)
        _upgrade(connection)
        connection.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL")
        return connection


def _prepare_new_file(connection: sqlite3.Connection) -> None:
    """SQLite does not wait its turn to change the journal mode, so two first runs could clash."""
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            connection.executescript(
                f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL;"
                "PRAGMA journal_mode = WAL"
            )
            return
        except sqlite3.OperationalError as error:
            if primary_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _open_to_read(folder: Path) -> sqlite3.Connection:
    absent = NoStoreError(f"There is no store in {folder}. `piazzi run CONFIG` makes one.")
    _check_folder(folder)
    if not (folder / FILE_NAME).is_file():
        raise absent
    with _closed_on_failure(_connect_to_read(folder / FILE_NAME)) as connection:
        version = _checked_format(connection, folder)
        if version == 0:
            raise absent
    if version < schema.newest_format():
        return _upgraded(connection, folder / FILE_NAME)
    connection.execute("PRAGMA query_only = ON")
    return connection


def _upgraded(connection: sqlite3.Connection, path: Path) -> _Upgraded:
    with closing(connection), _Upgraded.turn:
        files = [file.stat() for file in (path, _log_of(path)) if file.exists()]
        changes = [(file.st_size, file.st_mtime_ns) for file in files if file.st_size]
        state = (path.resolve(), changes, schema.MIGRATIONS)
        if _Upgraded.latest is None or _Upgraded.latest[0] != state:
            copy = _private_copy(connection, _Upgraded)
            _upgrade(copy)
            copy.execute("PRAGMA query_only = ON")
            _Upgraded.latest = state, copy
        return _Upgraded.latest[1]


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def _connect_to_read(path: Path) -> sqlite3.Connection:
    """Readers of a WAL file need side files, which a read-only folder does not let them make."""
    try:
        # With mode=ro the side files would be left behind. A protected file still opens.
        with _closed_on_failure(_connect(path, "mode=rw")) as connection:
            schema.format_of(connection)
            return connection
    except sqlite3.OperationalError as error:
        if primary_code(error) == sqlite3.SQLITE_BUSY:
            raise
    log = _log_of(path)
    if not log.exists() or log.stat().st_size == 0:
        return _connect(path, "immutable=1")
    with tempfile.TemporaryDirectory() as scratch:
        for file in (path, log):
            shutil.copyfile(file, Path(scratch, file.name))
        return _private_copy(_connect(Path(scratch, path.name), "mode=rw"), sqlite3.Connection)


def _private_copy(connection: sqlite3.Connection, kind: type[Copy]) -> Copy:
    """Swap a connection for one to a temporary copy, which SQLite deletes on closing."""
    copy = kind("", isolation_level=None, check_same_thread=False)
    with closing(connection):
        connection.backup(copy)
    return copy
