import base64
import re
import shlex
import shutil
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ssm
from ssm.reports.page import pictures, sources
from ssm.reports.summaries import paragraphs, text

STORED = sorted((Path(__file__).parents[1] / "compatibility" / "format-1").glob("*.nc"))
MARKUP = "<b id=mine>{{7*7}}</b>&amp;"
QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")


@pytest.fixture
def no_plot(monkeypatch):
    """Drawing takes most of a report's time."""
    monkeypatch.setattr(pictures, "of_run", lambda run: pictures.Plot(pictures.Picture("", 1, ""), "", []))


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """A report with a warning and a note, in which each text of the user's looks like HTML or a template."""
    folder = tmp_path_factory.mktemp("report")
    spec = {
        "format": 1,
        "name": f"</title>{MARKUP}",
        "description": MARKUP,
        "source": MARKUP,
        "inputs": ["u"],
        "parameters": {"rate": {"estimate": True, "description": MARKUP}},
        "states": {"level": {"initial": 0, "variance": 1, "unit": MARKUP}},
        "dynamics": {"level": " + ".join(["0.01 * rate * level"] * 12) + " + u"},
        "observations": {MARKUP: "level"},
        "observation_variance": {MARKUP: 1},
        "data": {"where": {"site": MARKUP}},
    }
    data = pd.DataFrame({MARKUP: np.cos(range(30)), "u": 1, "site": MARKUP})
    with pytest.warns(ssm.RunWarning):
        ssm.report(ssm.filter(spec, data, horizon=2), folder / "run.html")
    return folder / "run.html"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium in PATH, as from Debian's package")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=[*QUIET.split(), "--disable-sync"])
        yield browser
        browser.close()


def test_in_a_browser_on_a_desk_a_phone_and_paper(browser, marked):
    page, requests, complaints = browser.new_page(viewport={"width": 1200, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(marked.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [marked.as_uri()]
    assert complaints == []
    headings = ["Warnings", "Findings", "Tables", "Plot", "Model", "Data", "Running it again"]
    assert page.locator("h2").all_inner_texts() == headings
    assert "no value for rate" in page.inner_text(".warnings")
    assert "hold their last values" in page.inner_text(".findings")

    assert page.locator("#mine, script").count() == 0
    assert page.title().startswith(f"</title>{MARKUP}")
    for place in ("header", ".tables", ".model", ".data", ".spec"):
        assert MARKUP in page.text_content(place)

    base, subscript = (page.locator(f".ssm-model msub > :nth-child({k})").first.bounding_box() for k in (1, 2))
    assert subscript["y"] + subscript["height"] > base["y"] + base["height"]

    for media, width, pictures_shown in (("screen", 1200, 1), ("screen", 360, 5), ("print", 670, 1)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator(".ssm-row").evaluate_all("rows => rows.every(r => r.scrollWidth <= r.clientWidth + 1)")
        assert page.locator("img:visible").count() == pictures_shown
        assert page.locator("img").evaluate_all("images => images.every(each => each.naturalWidth > 100)")


@pytest.mark.parametrize("archive", STORED, ids=lambda path: path.stem)
def test_a_page_holds_all_that_the_summary_says(archive, no_plot):
    page = ssm.report(archive)
    seen = set(unescape(re.sub(r"</?code>", "`", page.html).replace("<", " <").replace(">", "> ")).split())
    title, *said = ssm.summary(archive).split("\n")
    words = {word for line in said if not line.startswith("... and") for word in line.split()}
    assert {word for word in words if not any(word in each for each in seen)} == set()
    assert page.title == title
    assert f"ssm rerun {archive.name}</pre>" in page._repr_html_()


def test_a_table_keeps_its_cells_and_a_sentence_is_whole():
    long = "log-likelihood " * 20
    with text.recorded() as record:
        paragraph = f"Title:\n{text.table(['a', 'b   c'], [[k, ''] for k in range(120)])}\n{text.prose(long, 'End.')}"
    title, table, sentence, end = record.blocks(paragraph)
    assert (title, sentence, end) == ("Title:", long, "End.")
    assert (table.header, table.rows[-1], table.more) == (["a", "b   c"], ["99", ""], 20)


@pytest.mark.parametrize(
    ("verb", "spec", "options"),
    [
        ("filter", "nile", {"until": [1940, 1950], "smooth": False, "parameters": {"flow_variance": 9000}}),
        ("filter", "solow-us", {"until": None, "observe": ["k"], "where": {"countrycode": "FRA"}}),
        ("simulate", "tracker", {"runs": 2}),
        ("observability", "nile", {"at": {"level": 2.5}}),
        ("control", "rd-growth", {"A": [[1, 0], [0, 0.9]], "B": [[-30], [40]]}),
    ],
)
def test_the_command_on_the_page_repeats_the_run(cli, verb, spec, options):
    run = getattr(ssm, verb)(spec, **options)
    recipe = sources.recipe(run, None)
    Path(recipe.file).write_bytes(base64.b64decode(recipe.address.partition(",")[2]))
    assert cli(*shlex.split(recipe.from_spec)[1:], "-o", "again.nc").status == 0
    xr.testing.assert_equal(ssm.open("again.nc"), run)


def test_flags(cli, no_plot):
    assert cli("filter", "nile", "-o", "run.nc", "--report", "a.html").err == "Wrote run.nc, a.html\n"
    assert cli("show", "run.nc", "--report", "b.html").status == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert page == Path("b.html").read_text(encoding="utf-8")
    assert "Cobb 1978; public domain" in page
    assert "<h2>Warnings" not in page
    for name, cause in (("run.pdf", "must end in .html"), ("none/a.html", "there is no folder")):
        outcome = cli("filter", "nile", "--report", name)
        assert (outcome.status, outcome.out, cause in outcome.err) == (2, "", True)


@pytest.mark.long
@pytest.mark.parametrize("archive", STORED, ids=lambda path: path.stem)
def test_every_verb_on_a_phone(archive, browser, tmp_path):
    ssm.report(archive, tmp_path / "run.html")
    page = browser.new_page(viewport={"width": 360, "height": 800})
    page.goto((tmp_path / "run.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("img:visible").count() >= 2
    with text.recorded() as record:
        paragraphs(ssm.open(archive))
    assert page.locator("table").count() == sum(isinstance(each, text.Table) for each in record.values())


@pytest.mark.long
def test_ten_thousand_series_make_a_small_page(tmp_path):
    steps = np.random.default_rng(0).normal(size=(10_000, 40))
    data = pd.DataFrame(steps.cumsum(axis=1) * 40).rename_axis(index="id", columns="year").stack()
    run = ssm.filter({"extends": "nile", "data": {"series": "id"}}, data.rename("volume").reset_index(), until=30)
    assert "10,000 series" in ssm.report(run, tmp_path / "run.html").html
    assert (tmp_path / "run.html").stat().st_size < 1e6
