"""The manual's examples print what it shows, its reference is current, and its links hold."""

import re

import pytest

from tests.docs import examples, reference
from tests.docs.pages import DOCS, PAGES, ROOT, name_of, text_of

LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)")
MENTION = re.compile(r"\b(docs/[\w/]+\.md)(?:#([\w-]+))?")
SOURCE_PATH = re.compile(r"`((?:ephemeris|pipeline|flows|piazzi|tests|configs)/[\w/.]*)`")
SOURCE_FOLDERS = ("ephemeris", "pipeline", "flows", "piazzi", "configs", "benchmarks", "tests")
REFRESH = "If the change is meant, run `python -m tests.docs`."


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(examples.examples_of(text_of(page)))], ids=name_of
)
def test_the_examples_print_what_is_shown(page, tmp_path, served):
    found = list(examples.examples_of(text_of(page)))
    for example, printed in zip(found, examples.run(found, tmp_path, served), strict=True):
        assert examples.agrees(example.shown, printed), f"{example.source}\n{printed}\n{REFRESH}"
        assert example.shown or not (example.is_python and printed), "Show what it prints."


PRINTED = "1: converged\n38 used, RMS 7.14″\n  a  2.7700 ± 0.0050 au\nellipse 7,080 at 1e-07, 86%\n"


@pytest.mark.parametrize(
    ("right", "changed", "passes"),
    [
        ("7.14", "7.15", True),
        ("7.14", "7.16", False),
        ("7.14", "-7.14", False),
        ("2.7700", "2.7704", True),
        ("2.7700", "2.7706", False),
        ("0.0050", "0.0060", False),
        ("7,080", "7,090", True),
        ("7,080", "7,110", False),
        ("38", "37", False),
        ("86%", "88%", True),
        ("86%", "80%", False),
        ("0.0050", "0.0051", True),
        ("1e-07", "2e-07", False),
        ("converged", "partial", False),
        ("38 used, RMS 7.14″", "...", True),
        ("38 used, RMS 7.14″", "... RMS 7.14″", True),
        ("38 used, RMS 7.14″", "... RMS 7.41″", False),
        ("38 used, RMS 7.14″\n", "", False),
    ],
)
def test_a_wrong_figure_is_caught_and_can_be_refreshed(right, changed, passes):
    shown = PRINTED.replace(right, changed)
    assert examples.agrees(shown, PRINTED) == passes
    assert examples.agrees(examples.refreshed(shown, PRINTED), PRINTED)


@pytest.mark.parametrize("file", reference.PARTS)
def test_the_reference_is_current(file):
    assert text_of(DOCS / "reference" / file) == reference.current(file), REFRESH


def leads_somewhere(target, anchor):
    if not (target.exists() and anchor):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    for file, anchor in LINK.findall(text_of(page)):
        assert leads_somewhere(page.parent / file if file else page, anchor), f"{file}#{anchor}"
    assert [path for path in SOURCE_PATH.findall(text_of(page)) if not (ROOT / path).exists()] == []


def test_the_source_cites_only_pages_that_exist():
    files = [ROOT / "Makefile", ROOT / "pyproject.toml"]
    for folder in SOURCE_FOLDERS:
        every = (ROOT / folder).rglob("*")
        files += [file for file in every if file.suffix in (".py", ".yaml", ".html", ".js")]
    cited = [(name_of(file), *found) for file in files for found in MENTION.findall(text_of(file))]
    assert cited
    assert [each for each in cited if not leads_somewhere(ROOT / each[1], each[2])] == []


def test_the_readme_lists_every_page():
    linked = {(ROOT / file).resolve() for file, _ in LINK.findall(text_of(PAGES[0]))}
    assert [name_of(page) for page in PAGES[1:] if page not in linked] == []
