import os
import signal
import subprocess
import sys
from dataclasses import dataclass

import pytest

from tpcc.cli import main


@dataclass
class Result:
    out: str
    err: str


@pytest.fixture(autouse=True)
def heeded_signals():
    """Under nohup or in the background the tests start with these ignored, and tpcc would leave them so."""
    usual = {signal.SIGHUP: signal.SIG_DFL, signal.SIGINT: signal.default_int_handler}
    inherited = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in inherited.items():
        signal.signal(number, handler)


@pytest.fixture(autouse=True)
def quiet_machine(monkeypatch):
    """Which warnings a sweep gives must not depend on how busy this machine is."""
    monkeypatch.setattr("tpcc.search.verdicts._LARGE_SPREAD", float("inf"))


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TPCC_TRACEBACK", raising=False)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        result = Result(*capfd.readouterr())
        assert ending.value.code == status, result.err
        assert "tpcc itself failed" not in result.err
        return result

    return run


@pytest.fixture
def start(tmp_path):
    """Starts `python -m ...` in the test's folder, and ends the process with the test."""
    processes = []

    def started(*arguments, cwd=tmp_path, **environment):
        command = [sys.executable, "-m", *map(str, arguments)]
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        processes.append(
            subprocess.Popen(command, cwd=cwd, env=os.environ | environment, text=True, **streams)
        )
        return processes[-1]

    yield started
    for process in reversed(processes):
        process.kill()
        process.wait()
        process.stderr.close()
