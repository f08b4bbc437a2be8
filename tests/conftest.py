import gc

import matplotlib
import pytest

from gmrfinla.sparse import available_backends

matplotlib.use("Agg")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the modules and tests


@pytest.fixture(params=available_backends())
def backend(request, monkeypatch):
    """Runs a test once on each CHOLMOD that is installed."""
    monkeypatch.setenv("GMRFINLA_BACKEND", request.param)
    return request.param
