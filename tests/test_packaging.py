import shutil
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parent.parent
INSTALLED_AS = {"ssm": "ssm", "adapters": "ssm/adapters", "problems": "ssm/problems", "datasets": "ssm/datasets"}


def has_build_backend():
    """Without it, `build` fetches one."""
    return any(int(each.version.split(".")[0]) >= 77 for each in metadata.distributions(name="setuptools"))


def test_a_wheel_holds_only_ssm_and_all_of_it(tmp_path):
    source, expected = tmp_path / "source", set()
    for folder, installed in INSTALLED_AS.items():
        copy = shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
        expected |= {f"{installed}/{path.relative_to(copy).as_posix()}" for path in copy.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--wheel", *(["--no-isolation"] if has_build_backend() else [])]
    done = subprocess.run(command, cwd=source, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    [wheel] = (source / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
    assert {"ssm/py.typed", "ssm/problems/specs/solow-us.yaml", "ssm/datasets/pwt91.csv"} <= expected
