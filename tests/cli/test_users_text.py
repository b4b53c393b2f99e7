"""Names, labels and descriptions are shown as they were written, and never acted on."""

import csv
import html
import re
from pathlib import Path

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

import ssm
from ssm.problems.report import Report
from ssm.spec.yaml_text import write_yaml
from ssm.system.system import system_of

MATH = r"$\no{$"
MARKUP = "[/b][red]\x1b[2J\x07\u202e"


def spec(text, observation):
    described = {"unit": text, "description": text}
    return {
        "format": 1,
        "name": text,
        "description": text,
        "time": {"end": 3},
        "parameters": {"_a": {"value": 0.5, "estimate": True, "min": 0, "max": 1, **described}},
        "states": {"_k": {"initial": 1, "variance": 1, **described}},
        "controls": {"_u": {"min": -1, "max": 1, **described}},
        "dynamics": {"_k": "_a * _k + _u"},
        "observations": {observation: "_k"},
        "observation_variance": {observation: 1},
        "objective": {"minimize": "_k^2 + _u^2"},
    }


def table(observation, labels):
    rows = [(label, time, 0.6**time, 0) for label in labels for time in range(4)]
    return pd.DataFrame(rows, columns=["id", "time", observation, "_u"])


@pytest.mark.filterwarnings("ignore::ssm.RunWarning")
@pytest.mark.parametrize(
    ("verb", "panel", "options"),
    [
        ("simulate", False, {}),
        ("filter", False, {"until": 2}),
        ("filter", False, {"until": [1, 2]}),
        ("filter", True, {"until": 2}),
        ("fit", True, {}),
        ("observability", False, {"subsets": True}),
        ("control", False, {}),
        ("control", False, {"method": "lqr", "filter": "ekf", "seed": 1}),
        ("invert", False, {"generations": 3, "backend": "scipy", "seed": 1}),
        ("invert", True, {"generations": 3, "backend": "scipy", "seed": 1}),
    ],
)
def test_dollars_in_a_plot_are_no_mathematics(tmp_path, verb, panel, options):
    model = spec(MATH, MATH) | {"data": {"series": "id"} if panel else {}}
    run = getattr(ssm, verb)(model, table(MATH, [MATH, f"b{MATH}"] if panel else ["a"]), **options)
    texts = [each.get_text() for each in ssm.plot(run, tmp_path / "run.svg").findobj(Text) if "no{" in each.get_text()]
    assert texts
    assert not any(map(is_math_text, texts))


def test_nothing_steers_the_terminal(cli):
    Path("model.yaml").write_text(write_yaml(spec(MARKUP, "[b]y") | {"data": {"series": "id"}}), "utf-8")
    data = table("[b]y", ["a", "[/b][red]\x9b2J\u202e"])
    data.loc[7, "_u"] = None  # so that the label is in a message
    data.to_csv("data.csv", index=False)
    Path("wrong.yaml").write_text(write_yaml({"format": 1, MARKUP: 1}), "utf-8")
    for arguments in (
        ["check", "model.yaml"],
        ["filter", "model.yaml", "--data", "data.csv", "--backend", "filterpy", "-o", "run.nc"],
        ["compare", "run.nc", "./run.nc"],
        ["rerun", "run.nc"],
        ["check", "wrong.yaml"],
        ["filter", "model.yaml", "--data", "data.csv", "--where", f"id={MARKUP}"],
        ["show", MARKUP],
        ["filter", "nile", "-o", f"{MARKUP}/run.nc"],
    ):
        _, out, err = cli(*arguments)
        assert "[/b][red]" in out + err, arguments
        assert (out + err).replace("\n", "").isprintable(), arguments


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)"])
def test_no_cell_of_an_export_is_a_formula(cli, text):
    model = spec("", text) | {"data": {"series": "id"}}
    run = ssm.simulate(model, table(text, [text]), table="table.csv", noise=False, parameters={"_a": 0})
    ssm.save(run.assign(states=-run["states"]), "run.nc")
    cli("show", "run.nc", "--csv", "run.csv")
    tables = [list(csv.reader(Path(name).read_text().splitlines())) for name in ("table.csv", "run.csv")]
    assert tables[0][0][2] == tables[0][1][0] == tables[1][1][0] == f"'{text}"
    assert tables[1][1][2] == "-1"
    again = ssm.filter(model, "table.csv", backend="filterpy")
    assert again["observed"].values.ravel().tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize(
    "text", ["a|b", "*a* _b_ `c` ~~d~~", "<script>a</script> &amp;", "[a](b) ![c](d)", "a\\", "\\|", "$a$", "a\n# b"]
)
def test_a_cell_of_a_markdown_report_is_text(tmp_path, text):
    report = Report(tmp_path, "Title")
    report.table([text], [[text]])
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(report.write().read_text())
    cells = re.findall("<t[hd]>([^<]*)</t[hd]>", page)
    assert [html.unescape(cell) for cell in cells] == [" ".join(text.split())] * 2


def test_no_name_reaches_generated_code():
    """Names that generated code uses itself change nothing: the program is the same under any."""

    def model(a, b, c):
        states = {a: 1, b: 2}
        return ssm.load({"format": 1, "parameters": {c: 3}, "states": states, "dynamics": {a: f"{b} / {c}", b: a}})

    programs = [system_of(each).linearised_step for each in (model("p", "q", "r"), model("__import__", "v1", "inf"))]
    assert programs[0].instructions == programs[1].instructions
