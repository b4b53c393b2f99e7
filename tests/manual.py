"""Runs a page of the manual from top to bottom, in the current folder. As a program, it redraws the pictures.

A yaml or csv block that starts with `# NAME` is that file. Python blocks run, unless they start with `# Not run`,
as do the `ssm` lines of sh blocks. A page finds the folder `data` that lies beside it.
"""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
GALLERY = [page for page in PAGES if page.parent.name == "gallery" and page.stem != "index"]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
MOST_BYTES = 80_000  # of a picture


def label(page):
    return page.relative_to(ROOT).as_posix()


def pictures(page):
    return [page.parent / path for path in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text(encoding="utf-8"))]


def run(page):
    """Returns the names that the page's Python defined."""
    from ssm.cli import main

    if (page.parent / "data").is_dir():
        shutil.copytree(page.parent / "data", "data")
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language in ("yaml", "csv") and (named := re.match(r"# ([\w.-]+\.\w+)\n", code)):
            Path(named[1]).write_text(code[named.end() :], encoding="utf-8")
        elif language == "python" and not code.startswith("# Not run"):
            exec(compile(code, label(page), "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^ssm (.*)", code.replace("\\\n", " "), re.MULTILINE):
                try:
                    main(shlex.split(line, comments=True))
                except SystemExit as stop:
                    if stop.code:
                        raise AssertionError(f"ssm {line} ended with status {stop.code}") from None
    return names


def shrink(source, target):
    """Save with a palette, at the greatest width that stays within the limit."""
    from PIL import Image

    whole = Image.open(source).convert("RGB")
    for width in range(min(whole.width, 1400), 500, -100):
        small = whole.resize((width, round(whole.height * width / whole.width)), Image.Resampling.HAMMING)
        small = small.quantize(96, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
        small.putpalette([255 if level > 249 else level for level in small.getpalette()])  # or the paper turns grey
        small.save(target, optimize=True)
        if target.stat().st_size <= MOST_BYTES:
            return


def redraw(stems):
    """A picture belongs to the page whose examples write a file of its name."""
    for page in PAGES:
        if pictures(page) and (not stems or page.stem in stems):
            print(f"\n=== {label(page)}", flush=True)
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                run(page)
                for picture in pictures(page):
                    if Path(picture.name).exists():
                        shrink(picture.name, picture)


if __name__ == "__main__":
    redraw(sys.argv[1:])
