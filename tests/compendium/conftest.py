import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def example_root(tmp_path_factory):
    """A compendium whose one lesson is example_lesson.py."""
    root = tmp_path_factory.mktemp("example")
    (root / "notebooks").mkdir()
    shutil.copy(Path(__file__).with_name("example_lesson.py"), root / "notebooks/01_example.py")
    return root
