"""Runs the manual. Each page starts in an empty folder and goes from top to bottom.

A yaml or csv block that starts with `# NAME` is that file. Python blocks run, as do the `ssm` lines of sh blocks.
"""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def label(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.filterwarnings("ignore::ssm.RunWarning")
@pytest.mark.parametrize("page", PAGES, ids=label)
def test_examples_run(page, cli):
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language in ("yaml", "csv") and (named := re.match(r"# ([\w.-]+\.\w+)\n", code)):
            Path(named[1]).write_text(code[named.end() :], encoding="utf-8")
        elif language == "python":
            exec(compile(code, label(page), "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^ssm (.*)", code.replace("\\\n", " "), re.MULTILINE):
                outcome = cli(*shlex.split(line, comments=True))
                assert outcome.status == 0, f"ssm {line}\n{outcome.err}"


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


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [label(page) for page in PAGES[1:] if f"({label(page)})" not in readme] == []
