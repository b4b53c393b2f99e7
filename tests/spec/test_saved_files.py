"""A spec as editors save it, or as it was pasted, means the same or gets a message that points at the character."""

import codecs

import pytest

import ssm

CLEAN = """\
format: 1
description: Café δ
time: {end: 2}
parameters:
  δ: -0.25
states:
  k: {initial: 1, unit: m³}
dynamics:
  k: "2 * k - δ"
"""
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "two marks": "\ufeff\ufeff" + CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CRLF in utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "the end mark of DOS": CLEAN + "\x1a",
    "spaces at line ends": CLEAN.replace("\n", "  \n"),
    "tabs at line ends": CLEAN.replace("\n", "\t\n"),
    "tabs after colons": CLEAN.replace(": ", ":\t"),
    "tabs before comments": CLEAN.replace("\n", "\t# note\n"),
    "tabs on empty lines": CLEAN.replace("\n", "\n\t\n"),
    "a tab in a formula": CLEAN.replace('"2 * k - δ"', "2 * k\t- δ"),
    "no-break spaces": CLEAN.replace("\n  ", "\n\xa0\xa0").replace(": ", ":\xa0").replace(" * ", "\xa0*\xa0"),
    "a Markdown fence": f"```yaml\n{CLEAN}```\n",
    "minus and times signs": CLEAN.replace("-", "−").replace("*", "×"),
}
POINTED_AT = {
    "tabs that indent": (CLEAN.replace("\n  ", "\n\t"), "line 5: a tab is in the indentation"),
    "a wide space that indents": (CLEAN.replace("\n  k: {", "\n\u3000k: {"), "line 7: .*u3000.* in the indentation"),
    "curly quotes": (CLEAN.replace('"2', "“2").replace('δ"', "δ”"), "line 9: .*'“' .* at character 1 .* straight"),
    "curly quotes around a key": (CLEAN + "process_variance:\n  “k, k”: 1", "line 11: .*'“k' .* straight"),
    "curly quotes around a choice": (CLEAN.replace("end: 2", "kind: ‘discrete’"), "line 3: .*‘discrete’.* straight"),
    "curly quotes around a comma": (CLEAN + "definitions: {d: “min(k, 1)”}", "line 10: '“min.* straight"),
    "a superscript": (CLEAN.replace("* k", "* k²"), "line 9: .*'²' .* at character 6 .* Write \\^2"),
    "an invisible space": (CLEAN.replace("* k", "* \u200bk"), "line 9: .*zero width space.* at character 5"),
    "the micro sign for mu": (CLEAN.replace("  δ", "  μ").replace('δ"', 'µ"'), "line 9: .* look alike"),
    "a separate accent": (CLEAN.replace("k", "ké").replace("* ké", "* ke\u0301"), "line 9: .* look alike"),
    "a code page": (CLEAN.replace("δ", "d").encode("cp1252"), "line 2: byte 0xE9 is not UTF-8 text.* save it as UTF-8"),
    "a control character": (CLEAN.replace("Café", "Caf\x0c"), "line 2: remove the control character"),
    "a null character": (CLEAN.replace("Café δ", '"\\0"'), "line 2: an escape here stands for no character"),
    "CRLF, and a mistake": (CLEAN.replace("\n", "\r\n").replace("2 *", "b *").encode("utf-16"), "line 9: .* name 'b'"),
}


@pytest.mark.parametrize("form", SAME)
def test_it_means_the_same(load, form):
    model = load(SAME[form])
    assert (model.description, model.states[0].unit) == ("Café δ", "m³")
    run = ssm.simulate(model, noise=False)
    assert run["states"].values.ravel().tolist() == [1, 2.25, 4.75]
    assert ssm.rerun(run).identical(run)


@pytest.mark.parametrize("form", POINTED_AT)
def test_the_message_points_at_it(load, form):
    text, cause = POINTED_AT[form]
    with pytest.raises(ssm.SpecError, match=f"^model.yaml, {cause}"):
        load(text)
