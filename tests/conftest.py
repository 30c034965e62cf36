import gc
import os
import signal

import pytest

from tests.support import environment
from tests.support.parts import PARTS, part_of

environment.prepare()
# As the command line does. Lowering makes many short-lived tuples and hardly any cycles.
gc.set_threshold(50_000)


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the slow tests, and every size")
    parser.addoption("--part", choices=list(PARTS), help="run only this part of the tests")


def pytest_collection_modifyitems(config, items):
    is_full, part = config.getoption("--full"), config.getoption("--part")
    chosen, others = [], []
    for item in items:
        is_too_slow = item.get_closest_marker("full") and not is_full
        is_elsewhere = part and part_of(item.nodeid) != part
        (others if is_too_slow or is_elsewhere else chosen).append(item)
    config.hook.pytest_deselected(items=others)
    items[:] = chosen


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A tool may be there without its libraries. That shows only when it runs, which may be inside tpcc."""
    from tests.support.toolchains import require_whole_tools

    try:
        return (yield)
    except Exception as problem:
        require_whole_tools(str(problem))
        raise


@pytest.hookimpl(optionalhook=True)
def pytest_timeout_set_timer(settings):
    """The plugin's own alarm cannot stop a kernel that never returns. This one ends the process."""
    if hasattr(signal, "ITIMER_VIRTUAL"):
        signal.setitimer(signal.ITIMER_VIRTUAL, 2 * settings.timeout)


@pytest.hookimpl(optionalhook=True)
def pytest_timeout_cancel_timer():
    if hasattr(signal, "ITIMER_VIRTUAL"):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither fill the user's cache nor pass on what an earlier run left in it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TPCC_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def short_headers(tmp_path_factory):
    from tests.support.short_headers import write_short_headers

    folder = tmp_path_factory.mktemp("headers")
    write_short_headers(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("C_INCLUDE_PATH", environment.include_path_with(folder))
        yield


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """The same for all the workers of one run."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture
def few(request):
    """few(values, 2) is the first two values, or all of them with --full."""
    is_full = request.config.getoption("--full")
    return lambda values, count: list(values) if is_full else list(values)[:count]


@pytest.fixture
def kernels_of_every_kind(request):
    """The program for a dtype: the whole catalog with --full, and else a sample of it."""
    from tests.support.catalog import catalog, short_catalog

    return catalog if request.config.getoption("--full") else short_catalog
