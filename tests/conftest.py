import os
from pathlib import Path

# Test processes run side by side, and would only slow each other with more threads.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from glmmnet.cli import main

NO_DATA = "needs the public data: set GLMMNET_DATA_DIR to a folder that holds it (see data/README.md)"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=1000)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data. A test that asks for it is skipped where there is none."""
    folder = os.environ.get("GLMMNET_DATA_DIR")
    if not folder or not (Path(folder) / "beMTPL97.rda").exists():
        pytest.skip(NO_DATA)
    return Path(folder)


@pytest.fixture
def no_downloads(monkeypatch):
    """Skip the test at the point where it would download public data."""
    monkeypatch.setattr("pooch.retrieve", lambda *arguments, **options: pytest.skip(NO_DATA))


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run ``glmmnet ...`` in this process, from an empty folder. Returns the exit status, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
