"""What needs the Workforce rows, tests and notebooks alike, is skipped where they cannot be had."""

import os
from functools import cache

import pytest

import lib


@cache
def why_no_workforce():
    try:
        lib.datasets.workforce()
    except lib.InputError as error:
        if os.environ.get("SVYBAYES_REQUIRE_ALL"):
            raise
        return f"needs the real Workforce rows: {error}"
    return None


@pytest.fixture
def workforce():
    if reason := why_no_workforce():
        pytest.skip(reason)
    return lib.datasets.workforce()


def pytest_collection_modifyitems(items):
    for path in {item.path for item in items if item.path.suffix == ".ipynb"}:
        if "notebook.workforce()" in path.read_text(encoding="utf-8") and why_no_workforce():
            for item in items:
                if item.path == path:
                    item.add_marker(pytest.mark.skip(reason=why_no_workforce()))
