"""How long the command takes, beside merely importing the libraries that it needs."""

import os
import shutil
import subprocess
import sys
import sysconfig

from timing import best_times, duration, one_core, report

LIBRARIES = "filterpy.kalman, numpy, pandas, pydantic, ruamel.yaml, sympy, typer, xarray"
# An installed package has its bytecode, so the warm-up must be free to write it.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def process(*command):
    return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=ENVIRONMENT)


def main():
    one_core()
    ssm = shutil.which("ssm", path=sysconfig.get_path("scripts"))
    helping, bare = best_times(process(ssm, "--help"), process(sys.executable, "-c", "pass"))
    report("ssm --help", helping, at_most=0.3, unit="s", detail=f"Python alone takes {duration(bare)}")
    ours, importing = best_times(
        process(ssm, "filter", "solow-us"), process(sys.executable, "-c", f"import {LIBRARIES}")
    )
    detail = f"{duration(ours)} against {duration(importing)}"
    report("ssm filter solow-us, over importing its libraries", ours / importing, at_most=1.5, detail=detail)


if __name__ == "__main__":
    main()
