"""`piazzi dashboard`."""

from typing import Annotated

import typer

from piazzi.cli._output import print_text
from piazzi.cli._store import DEFAULT_STORE, StoreOption


def dashboard(
    store: StoreOption = DEFAULT_STORE,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 picks a free one.")
    ] = 8050,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Permit a --host beyond loopback, with a token.")
    ] = False,
    token: Annotated[
        str | None,
        typer.Option(envvar="PIAZZI_DASHBOARD_TOKEN", help="What every visitor must present."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another host name to answer to. May be repeated."),
    ] = None,
) -> None:
    """Serve the results in a store, read-only, for a browser."""
    from piazzi.dashboard.server import address_of, check_store, choose_access, listen, serve

    access = choose_access(
        host, allow_remote=allow_remote, token=token, allowed_hosts=allow_host or ()
    )
    check_store(store)
    with listen(host, port) as listener:
        print_text(f"Dashboard: {address_of(listener)}")
        serve(store, listener, access)
