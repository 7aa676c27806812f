"""Which Prefect server a run reports to, and starting one on loopback where there is none.

Prefect reads its settings when it is imported, so this module does not import it at the top.
"""

import ipaddress
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.ephemeris.waiting import preparing
from piazzi.flows.execution.environment import NO_TELEMETRY, answers, status_of
from piazzi.flows.service.server_main import blank_database

START_SECONDS = 300
"""A first start migrates a database: seconds on an idle machine, minutes on a crowded one."""
STOP_SECONDS = 20
FLUSH_SECONDS = 10
_CLIENT_DEFAULTS = {
    # Prefect's log goes to its UI. The terminal gets piazzi's summary, and no tracebacks.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
    # A fit's matrices are tiny: more threads only contend with the other workers.
    "OPENBLAS_NUM_THREADS": "1",
}
# What a profile may say of its server, besides the address.
_CONNECTION = (
    *("PREFECT_API_KEY", "PREFECT_API_AUTH_STRING", "PREFECT_CLIENT_CUSTOM_HEADERS"),
    *("PREFECT_API_SSL_CERT_FILE", "PREFECT_API_TLS_INSECURE_SKIP_VERIFY"),
    *("PREFECT_UI_URL", "PREFECT_CLOUD_API_URL", "PREFECT_CLOUD_UI_URL"),
)
log = logging.getLogger("piazzi")


@dataclass(frozen=True)
class Server:
    api_url: str
    process: subprocess.Popen[bytes] | None = None
    log_file: Path | None = None
    scratch: Path | None = None
    """A folder that goes when this process has done with the server."""
    is_first: bool = False
    """Whether it must migrate a database, which later ones copy."""

    @property
    def ui_url(self) -> str:
        """By Prefect's own rule, which knows that Cloud's pages are on another host."""
        from prefect.settings import Settings
        from prefect.settings.models.api import APISettings

        return str(Settings(api=APISettings(url=self.api_url)).ui_url)

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        with preparing("setting up Prefect's database") if self.is_first else nullcontext():
            while self.process and not answers(self.api_url):
                if self.process.poll() is not None or time.monotonic() > deadline:
                    raise PiazziError(f"The Prefect server did not start: {self.last_words()}")
                time.sleep(0.1)

    @contextmanager
    def reported_to(self) -> Iterator[None]:
        """Point the flows of this block at it. Only now may Prefect be imported."""
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker
        from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, temporary_settings

        self.wait_until_ready()
        with temporary_settings({PREFECT_API_URL: self.api_url, PREFECT_UI_URL: self.ui_url}):
            try:
                yield
            finally:
                # Left until exit, these would be sent to a server that has been stopped.
                EventsWorker.drain_all(timeout=FLUSH_SECONDS)
                APILogWorker.drain_all(timeout=FLUSH_SECONDS)

    def last_words(self) -> str:
        lines = self.log_file.read_text(errors="replace").splitlines() if self.log_file else []
        return lines[-1] if lines else "it gave no reason"


@contextmanager
def prefect_server(url: str | None, *, home: Path | None = None, port: int = 0) -> Iterator[Server]:
    """Point this process at the server that the user has chosen, or else at one of its own.

    With a `home` that server has the UI and the scheduler, and keeps its history there.
    Without, it is temporary. It may still be starting: see `Server.wait_until_ready`.
    """
    with ExitStack() as stack:
        stack.callback(_restore_environment, dict(os.environ))
        scratch = Path(stack.enter_context(_scratch_folder()))
        _bypass_proxies()
        chosen = _chosen_server(url)
        server = Server(chosen) if chosen else stack.enter_context(_own_server(scratch, home, port))
        for name, value in (NO_TELEMETRY | _CLIENT_DEFAULTS).items():
            os.environ.setdefault(name, value)
        os.environ.update(_private_home(scratch), PREFECT_API_URL=server.api_url)
        yield replace(server, scratch=scratch)


def is_loopback(url: str) -> bool:
    with suppress(ValueError):
        host = urlsplit(url if "//" in url else f"//{url}").hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    return False


def stop(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    process.stdin.close()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _restore_environment(original: dict[str, str]) -> None:
    for name in os.environ.keys() - original.keys():
        del os.environ[name]
    os.environ.update(original)


def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="piazzi-prefect-", ignore_cleanup_errors=True)
    except OSError as error:
        raise PiazziError(f"Prefect needs a temporary folder: {error}") from None


def _chosen_server(named: str | None) -> str | None:
    """A server named in the config must answer. One left in the user's settings may be stale."""
    profile = _active_profile()
    in_profile = profile.get("PREFECT_API_URL", "").rstrip("/")
    if named and not urlsplit(named).path.strip("/"):
        named = f"{named.rstrip('/')}/api"
    # Unasked, only a server on this machine: a profile made for other work must not get our data.
    url = named or os.environ.get("PREFECT_API_URL") or in_profile * is_loopback(in_profile)
    if not (url := url.rstrip("/")):
        return None
    settings = dict(os.environ)
    if in_profile.replace("localhost", "127.0.0.1") in ("", url.replace("localhost", "127.0.0.1")):
        settings = {name: profile[name] for name in _CONNECTION if name in profile} | settings
    # Unlike /health, this needs the password.
    if status_of(f"{url}/hello", settings) == httpx.codes.UNAUTHORIZED:
        raise InputError(
            f"The Prefect server at {url} wants another password or key. Set "
            "PREFECT_API_AUTH_STRING or PREFECT_API_KEY, in the environment or your profile."
        )
    if answers(url, settings):
        os.environ.update(settings)
        return url
    if named:
        raise InputError(f"No Prefect server answers at {url} (execution.prefect_url).")
    log.warning("No Prefect server answers at %s, so piazzi starts its own.", url)
    return None


def _active_profile() -> dict[str, str]:
    """Its settings, as the environment would spell them."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect"))
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError):
        path = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml")).expanduser()
        profiles = tomllib.loads(path.read_text())
        active = profiles["profiles"][os.environ.get("PREFECT_PROFILE") or profiles["active"]]
        return {k: v if isinstance(v, str) else json.dumps(v) for k, v in active.items()}
    return {}


def _private_home(home: Path) -> dict[str, str]:
    """The user's own Prefect home may be read-only, or belong to another version of Prefect."""
    return {
        "PREFECT_HOME": str(home),
        "PREFECT_PROFILES_PATH": str(home / "profiles.toml"),
        "PREFECT_PROFILE": "ephemeral",
    }


def _bypass_proxies() -> None:
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    hosts = dict.fromkeys(filter(None, [*listed.split(","), "127.0.0.1", "localhost"]))
    os.environ.update(dict.fromkeys(("no_proxy", "NO_PROXY"), ",".join(hosts)))


@contextmanager
def _own_server(scratch: Path, home: Path | None, port: int) -> Iterator[Server]:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    environment = inherited | NO_TELEMETRY | _private_home(home or scratch)
    kind = "lasting" if home else "temporary"
    log_file = (home or scratch) / "server.log"
    is_first = not (blank_database().exists() or ((home or scratch) / "prefect.db").exists())
    with (
        log_file.open("wb") as errors,
        subprocess.Popen(
            [sys.executable, "-m", "piazzi.flows.service.server_main", kind, str(port), scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
            cwd=scratch,  # Prefect would read a .env or prefect.toml in the working folder.
            start_new_session=True,  # Ctrl-C must leave it up to record how the run ended.
        ) as process,
    ):
        assert process.stdout is not None
        try:
            api_url = process.stdout.readline().decode().strip()
            server = Server(api_url, process, log_file, is_first=is_first)
            if not server.api_url:
                process.wait()
                raise InputError(f"The Prefect server did not start: {server.last_words()}")
            yield server
        finally:
            if home:
                stop(process)
            else:
                process.kill()
