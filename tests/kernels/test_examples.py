import pytest

from tests.support.catalog import check_against_interpreter, translated
from tests.support.differential import TARGETS
from tests.support.toolchains import ROOT, sampled
from tpcc.kernel.request import Request
from tpcc.pipeline import read

EXAMPLES = sorted(path for pattern in ("*.tp", "*.spl") for path in (ROOT / "examples").glob(pattern))


@pytest.mark.parametrize("target", sampled(["native", *TARGETS], "dsp32"))
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_kernel_of_an_example_is_right(path, target):
    program = read(Request(path))
    assert program.kernels or program.asserts
    if program.kernels:
        check_against_interpreter(translated(path, target=target), tolerance=10)
