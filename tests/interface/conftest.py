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
