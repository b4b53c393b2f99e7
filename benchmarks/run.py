"""Runs the benchmarks: each `bench_NAME.py` here, or those named. Each times ssm and its peers in one process."""

import os
import subprocess
import sys
from pathlib import Path

ONE_CORE = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
    "JAX_PLATFORMS": "cpu",
}


def main():
    scripts = {path.stem.removeprefix("bench_"): path for path in sorted(Path(__file__).parent.glob("bench_*.py"))}
    names = sys.argv[1:] or list(scripts)
    if unknown := set(names) - set(scripts):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(scripts)}.")
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, scripts[name]], env={**os.environ, **ONE_CORE}).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
