"""`make test` runs on two cores, with pytest-xdist. This shares the tests out between them."""

import os

import pytest

if "PYTEST_XDIST_WORKER" in os.environ:  # More threads than cores only wait for each other.
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"

SLOW_EXAMPLES = {"training", "widgets", "formats"}  # Their docstrings train, or tune an export.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share fixtures, and so a worker. One browser at a time keeps sound on time."""
    for item in items:
        group = "browser" if item.path.parent.name == "browser" else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
        if isinstance(item, pytest.DoctestItem) and SLOW_EXAMPLES & set(item.path.parts):
            item.add_marker(pytest.mark.slow)
