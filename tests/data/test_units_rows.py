"""A second row of headings is skipped or refused, and never becomes data."""

import pytest

import ssm

BODY = "2000,1.5,7\n2001,2.5,8\n"


@pytest.mark.parametrize(
    "row", [",%,m", "[a],[m/s2],-", "yyyy,2010=100,$m", ",'000,", "(1),(2),(3)", "[1],[2],[3]", "1,2,3", ",(1),(2)"]
)
def test_it_is_skipped_above_times(read, either_reader, row):
    table = read(f"year,y,z\n{row}\n{BODY}")
    assert (table.time.tolist(), table.columns["y"].tolist()) == ([2000, 2001], [1.5, 2.5])


@pytest.mark.filterwarnings("ignore:.*consecutive steps")
def test_without_times_it_is_no_step(read, either_reader):
    assert read(f"a,y,z\n(1),(2),(3)\n{BODY}").columns["y"].tolist() == [1.5, 2.5]
    with pytest.warns(ssm.RunWarning, match="line 2: .* skipped as a row of units"):
        assert read(f"a,y,z\nkg,-,m/s2\n{BODY.replace('200', '')}").columns["y"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "top", ["a,y,z\n,,m", "a,y,z\n-,-,m", "a,y,z\nkg,1000,%", "time,y,z\n1,1,m", "year,y,z\n,1000,"]
)
def test_one_that_could_be_data_is_refused(read, either_reader, top):
    with pytest.raises(ssm.DataError, match="line 2, column"):
        read(f"{top}\n{BODY.replace('200', '') if top[0] == 'a' else BODY}")


@pytest.mark.parametrize("top", ["t,y,z\n1,2,3", "a,y,z\n1,2,3", "year,y,z\n1999,2,estimate", "a,y,z\n(1),2,(3)"])
def test_a_first_row_of_data_is_kept(read, either_reader, top):
    assert read(f"{top}\n{BODY}").columns["y"].tolist() == [2, 1.5, 2.5]
