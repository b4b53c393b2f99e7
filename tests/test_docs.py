"""The manual's examples run, and its links lead somewhere. test_gallery.py runs the gallery, which is slow."""

import re

import pytest
from manual import BLOCK, GALLERY, MOST_BYTES, PAGES, ROOT, label, pictures, run

import ssm

SLOW = {"peers"}


@pytest.mark.filterwarnings("ignore::ssm.RunWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.long] * (page.stem in SLOW)) for page in PAGES if page not in GALLERY],
    ids=label,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=label)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path in re.findall(r"`((?:ssm|adapters|problems|datasets|tests|benchmarks)/[\w./-]+)`", prose):
        assert (ROOT / path).exists(), path
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_navigation_lists_every_page():
    listed = re.findall(r"[\w/-]+\.md$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(f"docs/{each}" for each in listed) == sorted(map(label, PAGES[1:])), "see `nav` in mkdocs.yml"


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: ssm\.(\w+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(ssm.__all__), "see docs/api.md"


def test_pictures_are_small():
    assert [each.name for page in PAGES for each in pictures(page) if each.stat().st_size > MOST_BYTES] == []
