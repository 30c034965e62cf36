import gc

import pytest

# As the command line does. Lowering makes many short-lived tuples and hardly any cycles.
gc.set_threshold(50_000)


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the slow tests, and every size")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("full")])
        items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither fill the user's cache nor pass on what an earlier run left in it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TPCC_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield
