"""Archives, summaries, plots and the command."""

import json
import subprocess
import sys

import pytest
import xarray as xr

import ssm

RUNS = {
    "direct": ("bryson-denham", {}),
    "free end": ("minimum time", {"method": "pontryagin"}),
    "switches": ("oscillator", {"method": "bang-bang", "switches": 2}),
    "dates": ("battery", {"method": "bang-bang"}),
    "lqr": ("linear", {"method": "lqr", "A": [[1, 0], [0, 1]], "about": {"p": 1}}),
    "loop": ("linear", {"method": "mpc", "lookahead": 3, "filter": "ukf"}),
    "runs": ("linear", {"method": "lqr", "filter": "enkf", "feedback": "predicted", "runs": 4}),
}


@pytest.mark.parametrize("case", RUNS)
def test_archive_rerun_summary_and_plot(spec, prices, tmp_path, case):
    name, options = RUNS[case]
    run, path = ssm.control(spec(name), prices if name == "battery" else None, **options), tmp_path / "run.nc"
    ssm.save(run, path)
    xr.testing.assert_equal(ssm.rerun(path), run)
    with xr.open_dataset(path) as plain:
        for each in ("states", "controls", "objective", "costates", "hamiltonian_gradient", "switch_times"):
            xr.testing.assert_equal(plain[each].variable, run[each].variable)
        assert (plain["time"].values == run["time"].values).all()  # pandas 2 takes dates in other units for unequal
        assert {"stop_reason", "violation"} <= set(plain)
    lines = ssm.summary(path).splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    assert "e-16" not in "".join(line for line in lines if "±" in line)
    figure = ssm.plot(ssm.open(path), tmp_path / "run.png")
    assert len(figure.axes) == 2 * run.sizes["state"] + run.sizes["control"] + (
        name == "bryson-denham"
    )  # its multiplier


def test_the_command(cli, spec, tmp_path):
    (tmp_path / "model.yaml").write_text(json.dumps(spec("linear")))
    done = cli("control", "model.yaml", "--method", "lqr", "--A", "[[1,0],[0,1]]", "--about", "p=1,u=0", "-o", "run.nc")
    assert (done.status, done.out.splitlines()[0]) == (0, "model: control by lqr")
    assert cli("rerun", "run.nc").status == 0
    assert cli("control", "model.yaml", "--switches", 1).status == 2
    (tmp_path / "model.yaml").write_text(json.dumps(spec("regulator", objective={"minimize": "x"})))
    failed = cli("control", "model.yaml", "-o", "none.nc")
    assert (failed.status, "unbounded" in failed.err, (tmp_path / "none.nc").exists()) == (1, True, False)


def test_solvers_print_nothing_and_ipopt_reads_no_option_file(tmp_path):
    """In a new process, as a banner appears only once."""
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    script = "import ssm; assert 'complete' in ssm.control('merge-discrete')['stop_reason'].item()"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
