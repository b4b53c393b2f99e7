import pandas as pd
import pytest

import ssm
from ssm.problems import demo


def test_it_says_what_loses():
    said = " ".join(demo.united_states(ssm.filter("solow-us")).split())
    assert "After 2000 it loses to drift for 4 of its 5 series (k, delta, n, y)." in said


@pytest.mark.long
def test_it_leaves_archives_and_reports_and_counts_right(tmp_path, capsys):
    demo.main(tmp_path)
    said = " ".join(capsys.readouterr().out.split())
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        f"solow-{name}.{kind}" for name in ("us", "world") for kind in ("html", "nc")
    ]
    run = ssm.open(tmp_path / "solow-world.nc").sel(observation="log_k")
    wins = []
    for country in run["series"].values:
        data, forecast = (run[name].sel(series=country).to_pandas() for name in ("observed", "predicted_observation"))
        past, future = data.loc[:2002].dropna(), data.loc[2003:].dropna()
        if len(past) > 1 and len(future):
            slope = (past.iloc[-1] - past.iloc[0]) / (past.index[-1] - past.index[0])
            line = pd.Series(past.iloc[-1] + slope * (future.index - past.index[-1]), future.index)
            wins.append(((forecast - future) ** 2).mean() < ((line - future) ** 2).mean())
    assert f"capital per worker, it beats drift in {sum(wins)} countries and loses in {len(wins) - sum(wins)}." in said
