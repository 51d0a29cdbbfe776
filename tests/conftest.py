import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("BROADSTREET_EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def data():
    """The folder of public data sets, which are not part of the project."""
    if "BROADSTREET_DATA" not in os.environ:
        pytest.skip("BROADSTREET_DATA does not name the folder of public data")
    return Path(os.environ["BROADSTREET_DATA"])
