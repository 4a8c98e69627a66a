"""The package as a user installs it. Run with `make test-packaging`.

The git install takes the last commit; the wheel takes the working tree.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).parents[1]
PINS = ["-c", ROOT / "constraints.txt"]


def run(*command, cwd):
    env = {k: v for k, v in os.environ.items() if k not in {"PYTHONPATH", "VIRTUAL_ENV"}}
    env["MPLBACKEND"] = "agg"
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, folder):
    """Install with pip into a new environment, and return its Python."""
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    python = folder / "env" / "bin" / "python"
    if uv := shutil.which("uv", path=sysconfig.get_path("scripts")):
        # Only a head start on the dependencies: pip installs whatever this fails to.
        dependencies = ["-r", ROOT / "pyproject.toml", *PINS]
        subprocess.run([uv, "pip", "install", "-q", "--python", python, *dependencies])
    pip = [sys.executable, "-m", "pip", "--python", python]
    run(*pip, "install", *PINS, requirement, cwd=folder)
    return python


def check_installation(python, folder):
    origin = run(python, "-c", "import dpdwald; print(dpdwald.__file__)", cwd=folder)
    assert Path(origin.strip()).resolve().is_relative_to(folder.resolve())
    listing = "import pkgutil; print(*(module.name for module in pkgutil.iter_modules()))"
    present = set(run(python, "-c", listing, cwd=folder).split())
    assert "numpy" in present
    assert not present & {"nbdev", "fastcore", "IPython", "jupyter_core", "statsmodels"}
    assert "robust" in run(python, "-m", "dpdwald", "demo", cwd=folder).lower()


def copy_of_the_tree(folder):
    """A build writes files beside its source, where a build of the book would find them."""
    listing = run("git", "ls-files", "-coz", "--exclude-standard", cwd=ROOT)
    for name in listing.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


def test_wheel_runs_the_demo_and_a_guide_notebook(tmp_path):
    # By way of the source distribution, so that this is known to be complete too.
    source = copy_of_the_tree(tmp_path / "source")
    run(sys.executable, "-m", "build", "--outdir", tmp_path, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = [p for p in (ROOT / "dpdwald").rglob("*") if p.is_file() and p.suffix != ".pyc"]
    assert shipped == {path.relative_to(ROOT).as_posix() for path in files}

    python = install(wheel, tmp_path)
    check_installation(python, tmp_path)

    notebook = json.loads((ROOT / "nbs/guide/quickstart.ipynb").read_text(encoding="utf-8"))
    code = ["".join(c["source"]) for c in notebook["cells"] if c["cell_type"] == "code"]
    assert any("dpdwald" in cell for cell in code)
    (tmp_path / "quickstart.py").write_text("\n".join(code), encoding="utf-8")
    run(python, "quickstart.py", cwd=tmp_path)


def test_install_from_git_runs_the_demo(tmp_path):
    check_installation(install(f"git+{ROOT.as_uri()}", tmp_path), tmp_path)
