import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real tasks and captures, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "tasks").is_dir():
        pytest.skip("the real tasks and captures in ../shared are absent")
    return folder
