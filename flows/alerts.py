"""Telling people and programs what newly needs attention.

The store notes what each target has heard, and only once it has. So whatever a failure or a kill
leaves unsent goes out with the next call. No error's own words are passed on, since they may
quote an address.
"""

import logging
import os
import re
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from urllib.parse import quote
from uuid import NAMESPACE_URL, uuid5

from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.config import Config
from piazzi.flows.config.notify import VARIABLE, Notify, alias
from piazzi.flows.store import attention, locks
from piazzi.flows.store.attention import Item
from piazzi.flows.store.database import StoreError
from piazzi.flows.store.encoding import to_json
from piazzi.flows.store.findings import Kind
from piazzi.flows.store.locks import BusyError
from piazzi.flows.store.writer import StoreWriter

PATIENCE_SECONDS = 60.0
"""For a command to end, and for Prefect's server to take the events."""
MOST_OF_A_KIND = 50
"""A message counts the rest. Impacts are all spelt out."""
_PASSWORD = re.compile(rf"(?<=:){VARIABLE.pattern}(?=@)")
_QUERY_KEY = re.compile(r"(?<=[?&])(?=\w)")

Sender = Callable[[list[Item]], None]


class UndeliveredError(Exception):
    """Its message is ours, and holds no secret."""


def send_alerts(config: Config, *, events: bool) -> list[str]:
    """Send each target what it has not heard of. Gives a warning for each that failed."""
    try:
        return _send_news(config, events)
    except StoreError as error:
        return [f"Alerts cannot be sent: {error}"]


def tell_of_failure(config: Config, error: BaseException | None, *, events: bool) -> None:
    """Of a run. With no store in which to note what was sent, every such run tells of that."""
    if not isinstance(error, Exception) or isinstance(error, BusyError):
        return
    try:
        for failure in _send_news(config, events):
            logging.getLogger("piazzi").warning("%s", failure)
    except BusyError:
        pass  # Whoever is sending will find this run too.
    except StoreError as cause:
        kind, text = Kind.RUN_FAILED, f"A run failed. {cause}"
        item = Item(None, config.name, kind, None, None, kind, text, "", 0, None, None)
        for send in _senders(config, events).values():
            with suppress(Exception):
                send([item])


@contextmanager
def telling_of_refusal(config: Config) -> Iterator[None]:
    """Whoever is told of failed runs must also hear of one that could not begin."""
    try:
        yield
    except PiazziError as error:
        first = (config.variants or [config])[0]
        if first.notify:
            with (
                suppress(PiazziError),
                StoreWriter(first.store_folder) as store,
                store.record(first.name, first.model_dump(mode="json")),
            ):
                raise
            tell_of_failure(first, error, events=False)
        raise


def _send_news(config: Config, events: bool) -> list[str]:
    notify, senders = config.notify or Notify(), _senders(config, events)
    with (
        StoreWriter(config.store_folder) as store,
        locks.sending(store.folder, config.name, PATIENCE_SECONDS),
    ):
        attention.catch_up(store, config.name)
        attention.forget_other_targets(store, config.name, senders)
        items = attention.unacknowledged(attention.standing(store, config.name))
        due = {name: attention.unsent(store, items, name) for name in senders}
        causes: dict[str, str] = {}
        for attempt in range(1 + notify.retries):
            time.sleep(notify.retry_seconds if attempt else 0)
            causes |= {name: _deliver(store, name, senders[name], due[name]) for name in due}
            if not (due := {name: new for name, new in due.items() if new and causes[name]}):
                break
    return [
        f"Alerts cannot be sent to {name}: {cause}. The next run tries again."
        for name, cause in causes.items()
        if cause
    ]


def _deliver(store: StoreWriter, target: str, send: Sender, items: list[Item]) -> str:
    """Gives the cause of a failure. With no items an address is only checked."""
    cause = ""
    try:
        send(items)
    except Exception as error:
        cause = str(error) if isinstance(error, UndeliveredError) else type(error).__name__
    if items:
        attention.note_delivery(store, items, target, arrived=not cause)
    return cause


def _senders(config: Config, events: bool) -> dict[str, Sender]:
    notify, senders = config.notify or Notify(), dict[str, Sender]()
    for number, (name, url) in enumerate(notify.targets().items(), 1):
        senders[name] = partial(_send_by_apprise, url, f"address {number}")
    if notify.command:
        senders[alias("command", notify.command)] = partial(_run_command, config, notify.command)
    return senders | ({"Prefect": _emit} if events else {})


def _message(items: list[Item]) -> tuple[str, str]:
    """A title and a body."""
    worst, paragraphs = items[0], []
    for kind, group in attention.by_kind(items).items():
        shown = group if kind == Kind.IMPACT else group[:MOST_OF_A_KIND]
        lines = [f"- {item} {item.advice}".rstrip() for item in shown]
        more = [f"- and {len(group) - len(shown):,} more"] if len(group) > len(shown) else []
        paragraphs.append("\n".join([f"{kind.heading}: {len(group):,}", *lines, *more]))
    others = f", and {len(items) - 1:,} more" if items[1:] else ""
    title = f"piazzi, {worst.reduction}: {worst.kind.replace('_', ' ')}{others}"
    body = "\n\n".join([*paragraphs, "`piazzi attention` lists all that still stands."])
    return " ".join(title.split()), body


@contextmanager
def _libraries_silenced() -> Iterator[None]:
    """They log addresses, tokens and all."""
    loggers = [logging.getLogger(name) for name in ("apprise", "urllib3")]
    before = [(logger.propagate, logger.handlers) for logger in loggers]
    for logger in loggers:
        logger.propagate, logger.handlers = False, [logging.NullHandler()]
    try:
        yield
    finally:
        for logger, state in zip(loggers, before, strict=True):
            logger.propagate, logger.handlers = state


@_libraries_silenced()
def _send_by_apprise(address: str, called: str, items: list[Item]) -> None:
    from apprise import Apprise, NotifyFormat, NotifyType, OverflowMode

    url = VARIABLE.sub(_value, _PASSWORD.sub(lambda m: quote(_value(m), safe="%"), address)).strip()
    services = Apprise()
    if not (services.add(url) or services.add(_as_json_hook(url))):
        raise UndeliveredError(f"Apprise does not understand {called}")
    if items:
        title, body = _message(items)
        for service in services:
            if "overflow=" not in url and len(title + body) > service.body_maxlen:
                service.overflow_mode = OverflowMode.SPLIT  # Or a chat would refuse it every time.
            if "rto=" not in url:  # With Apprise's 4 s, a slow server would hear everything twice.
                service.socket_read_timeout = PATIENCE_SECONDS / 2
        urgency = NotifyType.FAILURE if items[0].kind == Kind.IMPACT else NotifyType.WARNING
        if not services.notify(body, title, urgency, NotifyFormat.TEXT):
            raise UndeliveredError(f"{called} did not answer, or refused the message")


def _as_json_hook(url: str) -> str:
    """Apprise knows http(s) only for some chats, and passes on only the keys that start with -."""
    return _QUERY_KEY.sub("-", re.sub("^http", "json", url))


def _value(variable: re.Match[str]) -> str:
    if not os.environ.get(variable[1]):
        raise UndeliveredError(f"the environment has no {variable[1]}")
    return os.environ[variable[1]]


def _run_command(config: Config, command: str, items: list[Item]) -> None:
    """The items go to its standard input, so no name in a user's file can reach the shell."""
    if items:
        status = subprocess.run(
            command,
            shell=True,
            input="".join(f"{to_json(item.to_document())}\n" for item in items).encode(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=next(iter(config.folders), None),
            timeout=PATIENCE_SECONDS,
        ).returncode
        if status:
            raise UndeliveredError(f"it ended with status {status}")


def _emit(items: list[Item]) -> None:
    """An event's id follows from its item, so that Prefect drops one that is sent again."""
    from prefect.events import emit_event
    from prefect.events.worker import EventsWorker

    for item in items:
        resource = {
            "prefect.resource.id": f"piazzi.attention.{item.id}",
            "prefect.resource.name": item.object or item.reduction,
            "piazzi.reduction": item.reduction,
            "piazzi.code": str(item.code),
        }
        name = uuid5(NAMESPACE_URL, f"piazzi:{item.reduction}/{item.id}/{item.since_utc}")
        event = f"piazzi.attention.{item.kind}"
        if not emit_event(event, resource, payload=item.to_document(), id=name):
            raise UndeliveredError("it takes no events")
    if items:
        flushing = threading.Thread(target=EventsWorker.instance().wait_until_empty, daemon=True)
        flushing.start()
        flushing.join(PATIENCE_SECONDS)
        if flushing.is_alive():
            raise UndeliveredError("its server did not take the events")
