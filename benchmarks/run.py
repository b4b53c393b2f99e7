"""Runs the benchmarks: each `bench_NAME.py` here, or those named. Each times ssm and its peers in one process.

`NAME:ROW,ROW` runs only those rows, where a benchmark has them.
"""

import os
import subprocess
import sys
from pathlib import Path

from timing import ONE_THREAD


def main():
    scripts = {path.stem.removeprefix("bench_"): path for path in sorted(Path(__file__).parent.glob("bench_*.py"))}
    names = {name: rows for name, *rows in (each.replace(":", ",").split(",") for each in sys.argv[1:] or scripts)}
    if unknown := set(names) - set(scripts):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(scripts)}.")
    failed = []
    for name, rows in names.items():
        print(f"\n## {name}\n", flush=True)
        if subprocess.run(
            [sys.executable, scripts[name], *rows], env={**os.environ, **ONE_THREAD, "JAX_PLATFORMS": "cpu"}
        ).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
