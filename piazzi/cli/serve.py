"""`piazzi serve`: a Prefect server, the schedules and the dashboard together."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from piazzi.cli._output import JsonFlag, print_json, print_text
from piazzi.cli.run import Changes, Store

Port = Annotated[int, typer.Option(min=0, max=65535, help="The dashboard's; 0 picks a free one.")]
PrefectPort = Annotated[
    int, typer.Option(min=0, max=65535, help="The Prefect server's; 0 picks a free one.")
]


def serve(
    configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="YAML files.")],
    store: Store = None,
    changes: Changes = None,
    port: Port = 8050,
    prefect_port: PrefectPort = 4200,
    as_json: JsonFlag = False,
) -> None:
    """Run reductions on their schedules, with Prefect's UI and the dashboard, until stopped."""
    from piazzi.flows.config.load import as_overrides
    from piazzi.flows.service.launch import load_served, server_for

    overrides = [*(changes or ()), *as_overrides({"store": store} if store else {})]
    served = load_served(configs, overrides)
    stores = list(dict.fromkeys(each.config.store_folder for each in served))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        dashboards = [
            stack.enter_context(_dashboard(folder, port and port + index))
            for index, folder in enumerate(stores)
        ]
        server = stack.enter_context(server_for(served, prefect_port))
        from piazzi.flows.service.schedules import serve_schedules

        schedules = {s.config.name: s.config.schedule and str(s.config.schedule) for s in served}

        def announce() -> None:
            if as_json:
                addresses = {"prefect_url": server.api_url, "dashboards": dashboards}
                print_json({"schema": 1, **addresses, "schedules": schedules})
                return
            print_text("\n".join(f"Dashboard: {address}" for address in dashboards))
            print_text(f"Prefect: {server.ui_url}")
            for name, schedule in schedules.items():
                print_text(f"{name}: {schedule or 'no schedule; start it from Prefect'}")
            print_text("Serving. Stop with Ctrl-C.")

        serve_schedules(server, served, announce)


@contextmanager
def _dashboard(store: Path, port: int) -> Iterator[str]:
    """In a thread, so that it cannot outlive this process and keep the port."""
    from piazzi.dashboard.server import address_of, listen, make_server

    with listen("127.0.0.1", port) as listener:
        server = make_server(store)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield address_of(listener)
        finally:
            server.should_exit = True
            thread.join(timeout=10)
