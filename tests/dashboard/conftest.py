import threading
from contextlib import contextmanager

import httpx
import pytest

from piazzi.dashboard.server import address_of, listen, make_server
from tests.dashboard.browsing import CHROMIUM, launch_chromium


@contextmanager
def serving(store, access=None):
    """A real server, in a thread so that it need not load the ephemeris again."""
    server = make_server(store, access)
    with listen("127.0.0.1", 0) as listener:
        address = address_of(listener).rstrip("/")
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(base_url=address, timeout=300, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="package")
def client(runs):
    with serving(runs) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, launch_chromium(playwright) as browser:
        yield browser
