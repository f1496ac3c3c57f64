import os

import pytest
from hypothesis import settings

import pyctl

# The workers already fill the cores, and threads that wait for each other would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The same random cases on every run, and no example database in the checkout.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests marked as slow")


def pytest_collection_modifyitems(config, items):
    """Leave out the slow tests, unless they are asked for by `--all`, by `-m` or by node id."""
    if config.getoption("--all") or "slow" in config.getoption("markexpr"):
        return
    named = set()
    for argument in config.args:
        file, _, name = argument.partition("::")
        named.add(((config.invocation_params.dir / file).resolve(), name))

    def is_wanted(item):
        path = item.path.resolve()
        is_named = (path, item.name) in named or (path, item.originalname) in named
        return is_named or not item.get_closest_marker("slow")

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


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
