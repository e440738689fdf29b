"""Settings and fixtures for every test."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# Tests run side by side, and small matrices gain nothing from BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings and format samples, which the repository does not hold."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RTBEAM_TEST_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the public test data is absent; set RTBEAM_TEST_DATA to its folder")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Keep designs that tests cache out of the user's own cache."""
    os.environ["RTBEAM_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))
