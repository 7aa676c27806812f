"""Bring the manual up to date: the generated reference, and the output that its examples show.

With the names of some pages as arguments, such as fit.md, only their examples are run.
"""

import os
import sys
import tempfile
from pathlib import Path

from piazzi.flows.service.server import prefect_server
from tests.docs import examples, reference
from tests.docs.pages import DOCS, PAGES, name_of, text_of
from tests.flows.fixtures import environment


def refresh(page):
    text = text_of(page)
    found = list(examples.examples_of(text))
    with tempfile.TemporaryDirectory() as folder:
        outputs = examples.run(found, Path(folder), dict(os.environ))
    for example, printed in reversed(list(zip(found, outputs, strict=True))):
        if not examples.agrees(example.shown, printed):
            new = examples.refreshed(example.shown, printed)
            text = text[: example.start] + new + text[example.start + len(example.shown) :]
            mended = new and examples.agrees(new, printed)
            print(f"{name_of(page)}: {'refreshed' if mended else 'EDIT BY HAND'}: {example.source}")
            print(new if mended else printed)
    page.write_text(text, encoding="utf-8")


def main():
    plain = environment()
    os.environ.clear()  # The examples must not report to the developer's own Prefect server.
    os.environ.update(plain)
    with prefect_server(None) as server:
        for file in reference.PARTS:
            (DOCS / "reference" / file).write_text(reference.current(file), encoding="utf-8")
        server.wait_until_ready()
        for page in PAGES:
            if page.name in sys.argv[1:] or not sys.argv[1:]:
                refresh(page)


if __name__ == "__main__":
    main()
