import numpy as np
import pandas as pd
import pytest

import ssm

SPEC = {
    "format": 1,
    "sets": {"region": ["north", "south"]},
    "inputs": ["rain[region]", "price"],
    "states": {"k[region]": {"initial": 1, "variance": 1}},
    "dynamics": {"k[region]": "k[region] + rain[region] - price"},
    "observations": {"output[region]": "k[region]"},
    "observation_variance": {"output": 1},
}
TEXT = """\
year,region,output,rain,price
2001,north,1.5,0.1,7
2002,north,,0.2,8
2003,north,3.5,0.3,9
2003,South,6.5,0.6,9
2002,South,5.5,0.5,8
2001,South,4.5,0.4,7
2001,west,9,9,7
"""
WIDE = pd.DataFrame(
    [[2001, 1.5, 4.5, 0.1, 0.4, 7], [2002, np.nan, 5.5, 0.2, 0.5, 8], [2003, 3.5, 6.5, 0.3, 0.6, 9]],
    columns=["year", "output[north]", "output[south]", "rain[north]", "rain[south]", "price"],
)


@pytest.fixture
def file(tmp_path):
    def file(text=TEXT):
        (tmp_path / "long.csv").write_text(text)
        return tmp_path / "long.csv"

    return file


def means(data, **section):
    return ssm.filter(SPEC | {"data": section}, data)["filtered_mean"]


def test_a_long_table_gives_what_the_wide_one_does(file):
    frame = pd.read_csv(file())
    for data in (file(), frame, frame.set_index(["region", "year"]), frame.set_index(["year", "region"]).to_xarray()):
        assert means(data).equals(means(WIDE))


def test_missing_values_formulas_and_panels(file):
    assert means(file(TEXT.replace(",,", ",-99,")), missing={"output": [-99]}).equals(means(WIDE))
    doubled = means(file(TEXT.replace("output", "half")), columns={"output[region]": "2 * half[region]"})
    assert doubled.equals(means(WIDE.assign(**{name: 2 * WIDE[name] for name in WIDE.columns[1:3]})))
    panel = pd.concat([pd.read_csv(file()).assign(country=name) for name in "AB"])
    np.testing.assert_array_equal(means(panel, series="country").sel(series="B"), means(WIDE))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("South", "Sout", "no row of .* has 'south' in column 'region'. Did you mean 'Sout'"),
        ("5.5", "five", "line 6.*'five'"),
        ("year", "number", "needs a time column"),
        ("2003,north", "2001,north", "2001"),
    ],
)
def test_mistakes(file, old, new, words):
    with pytest.raises(ssm.DataError, match=words):
        means(file(TEXT.replace(old, new)))
