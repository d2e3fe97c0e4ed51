import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data. A test that asks for it is skipped where there is none, and never downloads."""
    folder = os.environ.get("GLMMNET_DATA_DIR")
    if not folder or not (Path(folder) / "beMTPL97.rda").exists():
        pytest.skip("needs the public data: set GLMMNET_DATA_DIR to a folder that holds it (see data/README.md)")
    return Path(folder)
