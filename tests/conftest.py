import os

import pytest
from hypothesis import settings

import pyctl

# The workers already fill the cores, and threads that wait for each other would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The same random cases on every run, and no example database in the checkout.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def build_cache(tmp_path_factory):
    """Each run of the suite builds afresh, in one cache that its workers share."""
    base = tmp_path_factory.getbasetemp()
    cache = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYCTL_CACHE", str(cache))
        yield cache


@pytest.fixture(scope="session")
def channel33():
    study = pyctl.load_study("channel33")
    controllers = pyctl.design_controllers(study)
    return study, controllers, pyctl.simulate(study, controllers)
