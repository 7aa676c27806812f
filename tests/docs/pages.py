"""The manual's pages, and the parts of them that programs write."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def with_part(text, name, part):
    """The text with `part` between `<!-- name -->` and the next `<!-- end -->`."""
    between = rf"(?s)(?<=<!-- {name} -->\n).*?<!-- end -->"
    new, found = re.subn(between, lambda _: f"{part}\n<!-- end -->", text)
    assert found == 1, f"The page has {found} markers for {name}."
    return new


def markdown_table(rows):
    header, *body = (f"| {' | '.join(map(str, row))} |" for row in rows)
    return "\n".join([header, "|---" * (header.count(" | ") + 1) + "|", *body])
