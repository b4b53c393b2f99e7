"""The Nile's two variances: `sample` beside pymc-extras with nutpie, each in a fresh process on one core.

pymc-extras pins versions of its own, so PYMC_PYTHON names the Python of an environment that has it and nutpie.
Times are CPU times. The first result counts imports and compiling the model; effective draws a second do not.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import types
import warnings
from pathlib import Path

import timing

MEDIANS, LOG_SD = {"level_variance": 1500, "flow_variance": 15000}, 1.5
START = 1100, 1e6  # the level's mean and variance, as pymc-extras has no diffuse start


def seconds():
    return sum(os.times()[:4])


def ours(sampler):
    import ssm
    from ssm.adapters.numba.compiler import native

    # The model is compiled anew. The kernels, which all models share, stay cached.
    native.cache = types.SimpleNamespace(load=lambda key: None, store=lambda key, code: None)
    priors = {name: {"prior": f"lognormal(log({median}), {LOG_SD})"} for name, median in MEDIANS.items()}
    spec = {"extends": "nile", "parameters": priors, "states": {"level": {"initial": START[0], "variance": START[1]}}}
    ssm.sample(spec, sampler=sampler, seed=0)
    first, began = seconds(), time.process_time()
    run = ssm.sample(spec, sampler=sampler, seed=1)
    return first, time.process_time() - began, float(run["ess_bulk"].min()), run["estimate"].values.tolist()


def theirs():
    import arviz
    import numpy as np
    import nutpie
    import pymc
    from pymc_extras.statespace.core.statespace import PyMCStateSpace

    class LocalLevel(PyMCStateSpace):
        param_names = property(lambda _: list(MEDIANS))
        state_names = shock_names = property(lambda _: ["level"])
        observed_states = property(lambda _: ["volume"])

        def make_symbolic_graph(self):
            level, flow = (self.make_and_register_variable(name, shape=()) for name in MEDIANS)
            fixed = {"transition": 1, "selection": 1, "design": 1, "initial_state_cov": START[1]}
            for name, value in {**fixed, "state_cov": level, "obs_cov": flow}.items():
                self.ssm[name, 0, 0] = value
            self.ssm["initial_state", 0] = START[0]

    volume = np.loadtxt(Path(__file__).parents[1] / "datasets" / "nile.csv", delimiter=",", skiprows=1)[:, 1:]
    with pymc.Model() as model:
        for name, median in MEDIANS.items():
            pymc.LogNormal(name, np.log(median), LOG_SD)
        LocalLevel(k_endog=1, k_states=1, k_posdef=1, verbose=False, measurement_error=True).build_statespace_graph(
            volume
        )
    compiled = nutpie.compile_pymc_model(model)
    began = time.process_time()
    trace = nutpie.sample(compiled, chains=4, draws=1000, tune=1000, cores=1, seed=1, progress_bar=False)
    first, spent, sizes = seconds(), time.process_time() - began, arviz.ess(trace, var_names=list(MEDIANS))
    return (
        first,
        spent,
        min(float(sizes[name]) for name in MEDIANS),
        [float(trace.posterior[name].mean()) for name in MEDIANS],
    )


def measured(python, who, cache=""):
    environment = {**os.environ, **timing.ONE_THREAD, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    done = subprocess.run([python, __file__, who], stdout=subprocess.PIPE, text=True, check=True, env=environment)
    return json.loads(done.stdout.splitlines()[-1])


def main():
    peer = None
    if "PYMC_PYTHON" in os.environ:
        with tempfile.TemporaryDirectory() as cache:  # so that PyTensor, too, meets the model for the first time
            peer, again = (measured(os.environ["PYMC_PYTHON"], "pymc", cache) for _ in range(2))
        detail = f"first result {peer[0]:.0f} s, and {again[0]:.0f} s from its cache"
        timing.report("pymc-extras: effective draws a second", peer[2] / peer[1], unit="", detail=detail)
    for sampler in ("nuts", "metropolis"):
        first, spent, effective, means = measured(sys.executable, sampler)
        timing.report(
            f"{sampler}: effective draws a second", effective / spent, unit="", detail=f"first result {first:.1f} s"
        )
        if peer:
            assert all(abs(a / b - 1) < 0.1 for a, b in zip(means, peer[3], strict=True))
            timing.report_speedup(
                f"{sampler}: an effective draw, against pymc-extras", spent / effective, peer[1] / peer[2], 5
            )
            timing.report_speedup(f"{sampler}: the first result, against pymc-extras", first, peer[0], 10)


if __name__ == "__main__":
    timing.one_core()
    warnings.simplefilter("ignore")
    if len(sys.argv) == 1:
        main()
    else:
        print(json.dumps(theirs() if sys.argv[1] == "pymc" else ours(sys.argv[1])))
