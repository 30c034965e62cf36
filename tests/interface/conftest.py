import io
import sys
from dataclasses import dataclass

import pytest

from tpcc.cli import main


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TPCC_TRACEBACK", raising=False)

    def run(*arguments, stdin=b"", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        result = Result(ending.value.code, *capfd.readouterr())
        assert result.status == status, result.err
        assert "tpcc itself failed" not in result.err
        return result

    return run


@pytest.fixture
def fft_cache(shared_folder, monkeypatch):
    """A cache with the run-time kernels in double precision, which all the workers build only once."""
    import fcntl

    import tpcc.fft

    monkeypatch.setenv("TPCC_CACHE_DIR", str(shared_folder / "fft"))
    with open(shared_folder / "fft.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        tpcc.fft.fft([1, 2])
