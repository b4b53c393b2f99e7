"""A paper's report: one Markdown file, with its figures and archives beside it.

Each paper's script has `reproduce(folder, data, full)`, which fills a Report and returns `report.write()`.
"""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes

import ssm
from ssm.reports.plots.style import drawing, legend, panels
from ssm.results.files import write_text

Runs = dict[str, xr.Dataset]
_ARCHIVES = "Each `.nc` file here is one run, which `ssm show` describes and `ssm rerun` repeats."


def literal(text: object) -> str:
    """Text that Markdown shows as it is, on one line."""
    return re.sub(r"([\\`*\[\]<>|$&~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(str(text).split()))


class Report:
    def __init__(self, folder: Path, title: str) -> None:
        self.folder = folder
        self.parts = [f"# {title}"]

    def section(self, title: str) -> None:
        self.parts.append(f"## {title}")

    def text(self, markdown: str) -> None:
        """A paragraph of the script's own. Pass anything that came from a user through `literal`."""
        self.parts.append(markdown)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 4) -> None:
        """Numbers get this many significant digits; None and NaN leave the cell empty."""
        lines = [map(literal, header), ["---"] * len(header), *([_cell(each, digits) for each in row] for row in rows)]
        self.parts.append("\n".join(f"| {' | '.join(cells)} |" for cells in lines))

    def archive(self, name: str, run: xr.Dataset) -> xr.Dataset:
        ssm.save(run, self.folder / f"{name}.nc")
        return run

    def plot(self, name: str, run: xr.Dataset, caption: str) -> None:
        """The run's standard plot."""
        ssm.plot(run, self.folder / f"{name}.png")
        self._show(name, caption)

    @contextlib.contextmanager
    def figure(self, name: str, caption: str, count: int) -> Iterator[list[Axes]]:
        """So many blank panels in the house style. Those that get no legend of their own share one."""
        with drawing(self.folder / f"{name}.png") as figure:
            yield panels(figure, count)
            legend(figure)
        self._show(name, caption)

    def write(self) -> Path:
        path = self.folder / "report.md"
        write_text(path, "\n\n".join([*self.parts, _ARCHIVES]) + "\n")
        return path

    def _show(self, name: str, caption: str) -> None:
        self.parts.append(f"![{name}]({name}.png)\n\n{caption}")


def _cell(value: object, digits: int) -> str:
    if isinstance(value, xr.DataArray):
        value = value.item()
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.{digits}g}"
    return "" if value is None else literal(value)
