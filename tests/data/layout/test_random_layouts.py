"""Random monthly panels, written in a random mix of layouts and formats, and read back."""

import csv
import gzip
import io
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from babel.dates import format_date
from numpy.testing import assert_array_equal

LANDS = ["Chad", "New Zealand", "Perú"]


def time_cells(form, month, language):
    named = format_date(month.start_time, "LLLL", language)
    return {
        "iso": [str(month)],
        "digits": [month.strftime("%Y%m")],
        "named": [f"{named} {month.year}"],
        "numbers": [month.year, month.month],
        "names": [month.year, named],
        "codes": [month.year, f"M{month.month:02}"],
    }[form]


def long_rows(draw, truth, cell, options):
    form = draw.choice(["iso", "digits", "named", "numbers", "names", "codes"])
    language, merged = draw.choice(["en", "de", "fr", "es", "it", "nl", "pl", "ru"]), draw.random() < 0.3
    names = ["year", "month"] if form in ("numbers", "names", "codes") else ["period"]
    unnamed, stacked = draw.random() < 0.3, draw.random() < 0.4
    options["time"] = list(range(2, 2 + len(names))) if unnamed else names
    options |= {"date_format": "%Y%m"} if form == "digits" else {}
    options |= {"frequency": "month"} if stacked or unnamed else {}
    rows = []
    for land, series in truth.items():
        block = [[*time_cells(form, month, language), cell(value)] for month, value in series.items()]
        block += [[year, *["M13"] * (len(names) - 1), 77] for year in {*series.index.year} if stacked]
        draw.shuffle(block)
        rows += [["" if merged and i else land, *row] for i, row in enumerate(block)]
    metadata = [[key, *[""] * len(names), text] for key, text in (("Unit", "per cent"), ("Code", "A1"))]
    return [["land", *([""] * len(names) if unnamed else names), "value"], *metadata[: draw.randrange(3)], *rows]


def months_across(draw, truth, cell, options):
    language = draw.choice(["en", "de", "fr", "pt"])
    names = [format_date(month, "LLL", language) for month in pd.date_range("2001", periods=12, freq="MS")]
    rows = [
        [land, year, *(cell(series.get(pd.Period(f"{year}-{month}"), np.nan)) for month in range(1, 13)), 77]
        for land, series in truth.items()
        for year in sorted({*series.index.year})
    ]
    return [["land", "Year", *names, "Annual"], *rows]


def periods_across(draw, truth, cell, options):
    form = draw.choice(["%Y-%m", "%YM%m", "%b %Y"])
    return [["land", *truth.index.strftime(form)], *([land, *map(cell, series)] for land, series in truth.items())]


def written(draw, rows):
    if draw.random() < 0.1:
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(file)
        return file.getvalue()
    text, delimiter = io.StringIO(), draw.choice(",;\t")
    width = max(map(len, rows)) * draw.randrange(2)
    csv.writer(text, delimiter=delimiter).writerows([*row, *[""] * (width - len(row))] for row in rows)
    content, file = text.getvalue().encode(), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("about.csv", "key,text\nsource,random\n")
        archive.writestr("data.csv", content)
    return draw.choice([content, content, gzip.compress(content), file.getvalue()])


@pytest.mark.parametrize("seeds", [range(50), pytest.param(range(50, 1500), marks=pytest.mark.long)])
def test_they_read_back(read, either_reader, seeds):
    for seed in seeds:
        draw, rng = random.Random(seed), np.random.default_rng(seed)
        months = pd.period_range(
            f"{draw.randrange(1900, 2020)}-{draw.randint(1, 12)}", periods=draw.randint(3, 30), freq="M"
        )
        truth = pd.DataFrame(rng.normal(0, 10, (len(months), 3)).round(2), months, LANDS).iloc[:, : draw.randint(1, 3)]
        truth.iloc[1:-1] = truth.iloc[1:-1].mask(rng.random(truth.iloc[1:-1].shape) < 0.2)
        code, flags = draw.choice(["", ":", "***", -999.9]), draw.choice([[""], ["", " b", " p", "*"]])
        options = {"missing": [code], "series": "land"}

        def cell(value, code=code, flags=flags, draw=draw):
            return code if np.isnan(value) else f"{value}{flag}" if (flag := draw.choice(flags)) else value

        rows = draw.choice([long_rows, long_rows, months_across, periods_across])(draw, truth, cell, options)
        other = [["Yearly figures"], ["day", "rain", "sun"], [2001, 1.5, 7], [2002, 2.5, 8]]
        above = draw.choice([[], [["A made-up rate, 1900 to 2022"], []], [["Updated", "2020-01-01"]], [*other, []]])
        below = draw.choice([[], [[], ["Special value"], [":", "no figure"], ["p", "provisional"]], [[], *other]])
        rows = above + rows + below
        try:
            table = read(written(draw, rows), ["value"], **options)
            assert table.series.tolist() == truth.columns.tolist()
            assert_array_equal(table.time, np.tile(months.to_timestamp(), truth.shape[1]))
            assert_array_equal(table.columns["value"], truth.values.T.ravel())
            assert not table.reading.doubts
        except Exception as error:
            error.add_note(f"seed {seed}, {options}: {rows[:7]} ... {rows[-5:]}")
            raise
