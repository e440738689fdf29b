"""Settings and fixtures for every test."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from rtbeam import ArrayModel
from rtbeam.model import layouts
from rtbeam.model.band import Band
from tests.io.peers import Peers
from tests.support import NO_NAMESPACES, free_endpoint, plain_bank

NO_DATA = "the public test data is absent; set RTBEAM_TEST_DATA to its folder"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# Tests run side by side, and small matrices gain nothing from BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)

# A shell's background jobs ignore SIGINT, and nohup SIGHUP. Commands under test would inherit it.
signal.signal(signal.SIGINT, signal.default_int_handler)
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings and format samples, which the repository does not hold."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RTBEAM_TEST_DATA", beside))
    if not folder.is_dir():
        assert "RTBEAM_TEST_DATA" not in os.environ, f"RTBEAM_TEST_DATA: there is no {folder}"
        pytest.skip(NO_DATA)
    return folder


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Keep designs that tests cache out of the user's own cache."""
    os.environ["RTBEAM_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def ring_bank():
    """Nine microphones: one more than a vector's width, so that every kernel branch runs."""
    array = ArrayModel(layouts.uca(9, 0.08), 343.0)
    return plain_bank(array, Band(16_000, 800, 5000), np.arange(0, 360, 5), [0, 10, 20])


@pytest.fixture(scope="session")
def radio_bank():
    array = ArrayModel(layouts.ula(16, 0.1153048), 299_792_458.0)
    return plain_bank(array, Band(250e6, 1.2e9, 1.4e9, 1.3e9), np.arange(-40, 41, 2))


@pytest.fixture(scope="session", params=["ring_bank", "radio_bank"])
def either_bank(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def peers():
    running = Peers()
    yield running
    running.close()


@pytest.fixture
def endpoint():
    return free_endpoint()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))


def _refuse_skip(report):
    """CI installs every peer, so there only data and rights, which it cannot, may be missing."""
    is_excused = any(excuse in str(report.longrepr) for excuse in (NO_DATA, NO_NAMESPACES))
    if report.skipped and os.environ.get("RTBEAM_TEST_NO_SKIPS") and not is_excused:
        report.outcome, report.longrepr = "failed", f"Skipped: {report.longrepr}"
    return report
