"""Starting a real dashboard and a real Chromium. The benchmark uses these too."""

import shutil
import signal
import subprocess
import sys
from contextlib import closing, contextmanager

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
    "--enable-unsafe-swiftshader",  # WebGL with no GPU.
)


def launch_chromium(playwright):
    return closing(playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS))


@contextmanager
def dashboard_process(store, *options):
    """Gives the address of `piazzi dashboard`, and checks that Ctrl-C then ends it cleanly."""
    command = [sys.executable, "-m", "piazzi", "dashboard", "--store", store, "--port", "0"]
    with subprocess.Popen([*command, *options], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().removeprefix("Dashboard: ").rstrip("/\n")
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
