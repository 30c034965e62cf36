"""The process that runs kernels under Node, an emulator or mpirun. templates/server.c.j2 is its C."""

from __future__ import annotations

import errno
import os
import shutil
import subprocess
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import IO, NamedTuple

import numpy as np

from tpcc.errors import Error
from tpcc.runtime.arrays import Array
from tpcc.runtime.toolchains import Toolchain

FUNCTIONS: tuple[str, ...] = (
    "init",
    "reset",
    "prepare",
    "step",
    "prepared_step",
    "strided",
    "prepared_strided",
)
FUNCTIONS += ("push", "flush", "bound", "work_bytes", "init_member", "quit")
_SHOWN_LINES = 8
_SECONDS_TO_END = 5
_SECONDS_BETWEEN_LOOKS = 0.01


class ServerRequest(NamedTuple):
    """The server's struct of a request. Its first field, the size of the memory, is added by `encoded`.

    The fields from y to work are offsets in that memory, in bytes.
    """

    kernel: int = 0
    function: int = FUNCTIONS.index("quit")
    vectors: int = 1
    y_step: int = 0
    x_step: int = 0
    y_stride: int = 0
    x_stride: int = 0
    y: int = 0
    y_im: int = 0
    x: int = 0
    x_im: int = 0
    work: int = 0
    param_count: int = 0
    other_distances: int = 0
    calls: int = 1

    def encoded(self, memory_bytes: int = 0) -> bytes:
        return np.array([memory_bytes, *self], "<i8").tobytes()


class RepeatedCall(NamedTuple):
    """A call of `RemoteEntry.repeat`. Its key is the function and the addresses that it was given."""

    key: object
    requests: Sequence[ServerRequest]


class _Channel(NamedTuple):
    requests: IO[bytes]
    answers: IO[bytes]

    def send(self, data: bytes | memoryview) -> None:
        left = memoryview(data)
        while left:
            left = left[self.requests.write(left) :]

    def receive(self, memory: Array) -> Array:
        left = memory.data
        while left:
            if not (count := self.answers.readinto(left)):  # type: ignore[attr-defined]
                raise BrokenPipeError
            left = left[count:]
        return memory


class Server:
    """It is built and started when first asked, so a kernel whose C alone is wanted needs no tools."""

    def __init__(self, toolchain: Toolchain, ranks: int | None, program: Callable[[], Path]) -> None:
        self._toolchain, self._ranks, self._program = toolchain, ranks, program
        self.lock = Lock()
        self.last_repeated: RepeatedCall | None = None
        """The repeated call whose memory the server still holds, if there is one."""
        self._channels: list[_Channel] = []
        # The id of the process that started the server, or 0 before that.
        self._owner = 0

    def run(self, requests: Sequence[ServerRequest], memories: Sequence[Array]) -> None:
        """Takes a request and a memory for each rank. The memories then hold what the call left in them."""
        with self._talking() as channels:
            for channel, request, memory in zip(channels, requests, memories, strict=True):
                channel.send(request.encoded(len(memory)))
                (has_room,) = channel.receive(np.empty(1, np.uint8))
                if not has_room:
                    raise Error(f"{self._toolchain.launcher[0]} has no room for {len(memory):,} bytes")
                channel.send(memory.data)
            for channel, memory in zip(channels, memories, strict=True):
                channel.receive(memory)

    def run_again(self, requests: Sequence[ServerRequest]) -> None:
        """Runs the requests on the memory of the last call, which stays in the server."""
        with self._talking() as channels:
            for channel, request in zip(channels, requests, strict=True):
                channel.send(request.encoded())
            for channel in channels:
                channel.receive(np.empty(1, np.uint8))  # One byte says that the calls are done.

    @property
    def is_running(self) -> bool:
        return self._owner == os.getpid() and self._end.alive

    @contextmanager
    def _talking(self) -> Iterator[list[_Channel]]:
        # Ranks cannot be restarted: the work areas hold a communicator that new processes would not know.
        was_started = self._owner != 0
        if self._ranks and was_started and not self.is_running:
            raise Error(
                "the ranks of this kernel have ended, or are another process's", hint="compile it again"
            )
        try:
            if not self.is_running:
                self._start()
            yield self._channels
        except BaseException as problem:
            if not self.is_running:
                raise
            # An exchange that stopped halfway cannot go on, so the server must end. If it was the one that
            # broke off, it gets time to end by itself, with its own status.
            is_cut_off = isinstance(problem, OSError)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_SECONDS_TO_END if is_cut_off else 0)
            self._process.terminate()
            output = (self._folder / "log").read_text(errors="replace").splitlines()[:_SHOWN_LINES]
            self._end()
            if not is_cut_off:
                raise
            cause = f"{self._toolchain.launcher[0]} ended with status {self._process.returncode}"
            raise Error("\n    ".join([cause, *output])) from None

    def _start(self) -> None:
        command, program = self._toolchain.command(), self._program()
        self._folder = folder = Path(tempfile.mkdtemp(prefix="tpcc-"))
        for name, text in self._toolchain.rendered().items():
            (folder / name).write_text(text, encoding="utf-8")
        shutil.copy(program, folder / "program")
        # Ranks talk through named pipes. With no ranks this is empty, and stdin and stdout serve.
        answers = [_answers_pipe(folder, rank) for rank in range(self._ranks or 0)]
        with (folder / "log").open("wb") as log:
            self._process = process = subprocess.Popen(
                [*command, "./program"],
                bufsize=0,
                cwd=folder,
                env={**self._toolchain.environment, **os.environ},
                stdin=subprocess.DEVNULL if answers else subprocess.PIPE,
                stdout=log if answers else subprocess.PIPE,
                stderr=log,
            )
        self._owner = os.getpid()
        self._channels = []
        self.last_repeated = None
        self._end = weakref.finalize(self, _end, self._owner, process, self._channels, answers, folder)
        if process.stdin and process.stdout:
            self._channels.append(_Channel(process.stdin, process.stdout))
        for rank, answer in enumerate(answers):
            self._channels.append(_Channel(_requests_pipe(folder, rank, process), answer))


def _answers_pipe(folder: Path, rank: int) -> IO[bytes]:
    """Makes both of the rank's named pipes, and opens the one for answers.

    mpirun's own streams would not do: they reach only one rank, and are made for text.
    """
    for name in ("requests", "answers"):
        os.mkfifo(folder / f"{name}{rank}")
    return _opened(folder / f"answers{rank}", os.O_RDONLY, "rb")


def _requests_pipe(folder: Path, rank: int, process: subprocess.Popen[bytes]) -> IO[bytes]:
    """Waits until the rank has opened its end."""
    while True:
        try:
            return _opened(folder / f"requests{rank}", os.O_WRONLY, "wb")
        except OSError as problem:
            has_no_reader_yet = problem.errno == errno.ENXIO and process.poll() is None
            if not has_no_reader_yet:
                raise
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _opened(pipe: Path, flags: int, mode: str) -> IO[bytes]:
    """Opening does not wait for the other end, but reading and writing do."""
    descriptor = os.open(pipe, flags | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return open(descriptor, mode, buffering=0)


def _end(
    owner: int,
    process: subprocess.Popen[bytes],
    channels: Sequence[_Channel],
    answers: Sequence[IO[bytes]],
    folder: Path,
) -> None:
    if os.getpid() != owner:  # A forked child must not end its parent's server.
        return
    for channel in channels:
        # The default request is "quit". Closing is not enough, since a fork may hold the pipe too.
        with suppress(OSError), channel.requests, channel.answers:
            channel.send(ServerRequest().encoded())
    for answer in answers:
        answer.close()
    try:
        process.wait(_SECONDS_TO_END)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    shutil.rmtree(folder, ignore_errors=True)
