"""The wheel, as a stranger gets it."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

import glmmnet

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for name in ("glmmnet", "conf"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True)
    return next(source.glob("dist/*.whl"))


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(wheel, tmp_path):
    files = [path.relative_to(ROOT) for name in ("glmmnet", "conf") for path in (ROOT / name).rglob("*.*")]
    expected = {re.sub("^conf", "glmmnet/conf", path.as_posix()) for path in files if path.suffix != ".pyc"}
    assert expected <= set(zipfile.ZipFile(wheel).namelist())

    # The new environment borrows this one's dependencies, which take minutes to install.
    venv.create(tmp_path / "env")
    folders = {"base": tmp_path / "env", "platbase": tmp_path / "env"}
    scripts, packages = (Path(sysconfig.get_path(kind, "venv", folders)) for kind in ("scripts", "purelib"))
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=clean, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "pip", "--python", scripts / "python", "install", "--no-deps", "--no-index", wheel)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(scripts / "glmmnet", "train", "model=glmmnet", "output_dir=run")
    assert (tmp_path / "run" / "report.html").exists()
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert str(packages) in run(scripts / "python", "-c", f"{example}\nprint(glmmnet.__file__)")


def test_every_public_name_imports_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in glmmnet.__all__:
        assert getattr(glmmnet, name).__doc__
        assert f"`{name}" in manual


def test_the_manuals_links_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "data" / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
