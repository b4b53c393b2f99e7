"""A run's plot as images inside a page: whole, and a panel at a time for a narrow screen."""

import base64
import io
from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from ssm.reports.plots import draw_run, style

_DPI = 200
_NARROW = 3.3  # inches: the widest panel whose labels a phone shows at about their own size
_PIXELS = 110  # of a page, to an inch of a figure


@dataclass(frozen=True)
class Picture:
    address: str
    width: int  # on the page
    text: str


@dataclass(frozen=True)
class Plot:
    whole: Picture
    caption: str
    panels: list[Picture]


def of_run(run: xr.Dataset, **choices: Any) -> Plot:
    with style.house():
        figure = Figure(layout="constrained", dpi=_DPI)
        draw_run(figure, run, **choices)
        caption = " ".join(figure.get_suptitle().replace(r"\$", "$").split())
        whole = _picture(figure, f"{caption}. Panels: {_titles(figure.axes)}")
        return Plot(whole, caption, [*_legend(figure), *_panels(figure)])


def _titles(panels: list[Axes]) -> str:
    return "; ".join(filter(None, (axes.get_title("left").replace(r"\$", "$") for axes in panels)))


def _picture(figure: Figure, text: str, box: Bbox | str | None = None) -> Picture:
    raw, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(raw, format="tiff", dpi=_DPI, bbox_inches=box)
    # With a palette, a picture is a third of the size, and at most a byte a pixel however much it shows.
    image = Image.open(raw).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(packed, "png")
    address = f"data:image/png;base64,{base64.b64encode(packed.getvalue()).decode()}"
    return Picture(address, image.width * _PIXELS // _DPI, text)


def _legend(figure: Figure) -> list[Picture]:
    if not (entries := style.legend_entries(figure)):
        return []
    alone = Figure()
    alone.legend(entries.values(), entries.keys(), ncols=2, columnspacing=1)
    return [_picture(alone, f"Legend: {'; '.join(entries)}", "tight")]


def _panels(figure: Figure) -> list[Picture]:
    """Each panel alone, with its colour bar and the panels that share its rows. This takes the figure apart."""
    figure.set_layout_engine("none")
    groups: list[list[Axes]] = []
    for axes in figure.axes:
        if not any(axes in group for group in groups):
            bars = [bar.ax for each in (*axes.collections, *axes.images) if (bar := each.colorbar)]
            beside = [each for each in figure.axes if axes.get_shared_y_axes().joined(axes, each) and each is not axes]
            groups.append([axes, *beside, *bars])
    for artist in (*figure.axes, *figure.legends, *figure.texts):
        artist.set_visible(False)
    pictures = []
    for group in groups:
        for axes in group:
            axes.set_visible(True)
        main, *others = group
        if main.axison and all(each.get_label() == "<colorbar>" for each in others):
            shrink, (left, bottom, width, height) = min(1, _NARROW * _DPI / main.bbox.width), main.get_position().bounds
            main.set_position((left, bottom, width * shrink, height * max(shrink, 0.75)))
            for scale in others:
                x, _, thickness, _ = scale.get_position().bounds
                scale.set_position((x - width * (1 - shrink), bottom, thickness, height * max(shrink, 0.75)))
        box = Bbox.union([box for axes in group if (box := axes.get_tightbbox())])
        pictures.append(
            _picture(figure, _titles(group), box.transformed(figure.dpi_scale_trans.inverted()).padded(0.05))
        )
        for axes in group:
            axes.set_visible(False)
    return pictures
