"""Programs that were written for FFTW, with their own tests, on the libraries of `tpcc fftw`.

Their sources are fetched from Debian into build/, and are not changed. A failure ends the run.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from math import prod
from pathlib import Path
from random import Random

from harness import fftw_layer
from harness.archives import why_no_debian_source
from harness.fftw_layer import JOBS, run_in
from harness.peers import BUILD
from harness.report import Report, Table

_PROBLEMS, _MOST_POINTS = 1000, 30_000
_KINDS = ("f", "b", "h", "e00", "e01", "e10", "e11", "o00", "o01", "o10", "o11")
# The first has no meaning. Beside another axis, bench fails the second with FFTW itself too.
_LEFT_OUT = ("1e00", "1o01")
# What FFTW's configure would find on any Unix. With threads, bench makes the thread calls too.
_FOUND = ("STDDEF_H", "STDLIB_H", "UNISTD_H", "ALLOCA_H", "SYS_TIME_H", "GETTIMEOFDAY", "SNPRINTF", "THREADS")
# These cases of Rubber Band 3.1.2 fail with FFTW itself too, and its own build does not run them.
_FAIL_WITH_FFTW = ("slow_samepitch", "slow_higher", "fast_higher")
_NO_HOOK = "void install_hook(void) {}\nvoid uninstall_hook(void) {}\n"


def unpacked(package: str, archives: Path = BUILD / "sources") -> Path:
    if reason := why_no_debian_source(package, archives):
        raise SystemExit(f"This benchmark needs the source of {package}: {reason}")
    archive = max(archives.glob(f"{package}_*.orig.tar.*"))
    folder = BUILD / "fftw_programs" / archive.name.partition(".orig")[0]
    if not folder.exists():
        # The folder appears last, so that an interrupted run is not taken for a whole one.
        unfinished = folder.with_name(f"{folder.name}-unfinished")
        unfinished.mkdir(parents=True, exist_ok=True)
        run_in(unfinished, "tar", "--extract", "--strip-components=1", "--file", archive)
        unfinished.rename(folder)
    return folder


def run_on(prefix: Path, program: Path, *arguments: object) -> str:
    """Makes sure that the program gets our library, since the machine may have FFTW itself."""
    path = str(prefix / "lib")
    loaded = re.findall(r"libfftw3\S* => (\S+)", run_in(program.parent, "ldd", program, LD_LIBRARY_PATH=path))
    if not loaded or not all(library.startswith(path) for library in loaded):
        raise SystemExit(f"{program} loads {loaded}, and not the libraries in {path}")
    return run_in(program.parent, program, *arguments, LD_LIBRARY_PATH=path)


def random_problem(random: Random) -> str:
    """In bench's notation. It has no rank 0, but one axis of length 1 is a copy too."""
    shape, rank, loop_rank = random.choice("crk"), random.randint(0, 5), random.choice([0, 0, 1, 1, 2, 3])
    lengths: list[int] = []
    for _ in range(rank + loop_rank):
        most = min(random.choice([4, 16, 64, 256, _MOST_POINTS]), _MOST_POINTS // prod(lengths))
        lengths.append(random.randint(1, most))
    random.shuffle(lengths)
    axes = [str(n) for n in lengths[:rank] or [1]]
    if shape == "k":
        axes = [random.choice([n + kind for kind in _KINDS if n + kind not in _LEFT_OUT]) for n in axes]
    loops = random.choice("*v") + "x".join(map(str, lengths[rank:])) if loop_rank else ""
    is_transposed = shape != "r" and random.random() < 0.25
    is_split = shape != "k" and random.random() < 0.25
    options = random.choice(["i", "o", "od"]) + "/" * is_split + "t" * is_transposed + random.choice("fb")
    return options + shape + "x".join(axes) + loops


def fftw_bench(precision: str, prefix: Path) -> tuple[str, str]:
    """It is compiled with FFTW's own header, so this also shows that relinking is enough."""
    folder = unpacked("fftw3", BUILD / "fftw")
    (folder / "config.h").write_text("".join(f"#define HAVE_{name} 1\n" for name in _FOUND))
    # tests/hook.c reaches into FFTW's planner.
    (folder / "no_hook.c").write_text(_NO_HOOK)
    sources = [*sorted(folder.glob("libbench2/*.c")), "tests/bench.c", "tests/fftw-bench.c", "no_hook.c"]
    library = "fftw3f" if precision == "single" else "fftw3"
    program = folder / f"bench_{precision}"
    if not program.exists():
        # Some files of libbench2 are defaults. They come last, so that the linker prefers bench's own.
        flags = ["-O1", "-w", "-I.", f"-DBENCHFFT_{precision.upper()}", "-Wl,--allow-multiple-definition"]
        linking = [f"-L{prefix}/lib", f"-l{library}", "-lm", "-o", program]
        run_in(folder, "cc", *flags, *reversed(sources), *linking)
    random = Random(precision)
    problems = [f"--verify={random_problem(random)}" for _ in range(_PROBLEMS)]
    settings = ["-v", "-onthreads=2", "--verify-rounds=3"]
    rows = [line.split() for line in run_on(prefix, program, *settings, *problems).splitlines()]
    errors = [max(map(float, row[1:])) for row in rows if len(row) == 4]
    if len(errors) != _PROBLEMS:
        raise SystemExit(f"bench reports on {len(errors)} of {_PROBLEMS} problems")
    return f"{folder.name}, {precision}", f"{len(errors)} problems; the largest error is {max(errors):.1e}"


def rubberband(prefix: Path) -> tuple[str, str]:
    """It uses r2c and c2r in double. FFTW is the only FFT that this build has."""
    folder = unpacked("rubberband")
    parts = ("src/*.cpp", "src/common/*.cpp", "src/faster/*.cpp", "src/finer/*.cpp", "src/test/*.cpp")
    objects = [path.with_suffix(".o") for part in parts for path in sorted(folder.glob(part))]
    # Its own build leaves this file out too.
    objects.remove(folder / "src/common/VectorOpsComplex.o")
    defines = "-DHAVE_FFTW3 -DFFTW_DOUBLE_ONLY -DUSE_BQRESAMPLER -DUSE_PTHREADS -DHAVE_POSIX_MEMALIGN"
    flags = f"CXXFLAGS=-O1 -w -I. -Irubberband -I{prefix}/include {defines}"
    run_in(folder, "make", "-s", JOBS, flags, *objects)
    libraries = [f"-L{prefix}/lib", "-lfftw3", "-lboost_unit_test_framework", "-pthread"]
    run_in(folder, "c++", *objects, *libraries, "-o", "tests")
    skipped = [f"--run_test=!TestStretcher/sinusoid_{case}_realtime_finer" for case in _FAIL_WITH_FFTW]
    output = run_on(prefix, folder / "tests", "--report_level=short", "--color_output=no", *skipped)
    return folder.name, "; ".join(re.findall(r"\d+ (?:test cases|assertions) out of \d+ passed", output))


def liquid_dsp(prefix: Path) -> tuple[str, str]:
    """Its filter banks, modems and spectra use complex transforms in float."""
    folder = unpacked("liquid-dsp")
    if not (folder / "makefile").exists():
        run_in(folder, "sh", "bootstrap.sh")
        places = [f"CPPFLAGS=-I{prefix}/include", f"LDFLAGS=-L{prefix}/lib"]
        settings = ["--enable-simdoverride", "CFLAGS=-O1", *places]
        run_in(folder, "./configure", *settings, LD_LIBRARY_PATH=f"{prefix}/lib")
    run_in(folder, "make", "-s", JOBS, "xautotest")
    output = run_on(prefix, folder / "xautotest", "-q")
    return folder.name, "; ".join(re.findall(r"PASSED ALL \d+ CHECKS", output)).lower()


def main() -> None:
    report = Report(__doc__, own_options=[fftw_layer.OPTIONS])
    report.note(f"`tpcc fftw --target {report.arguments.target}`")
    prefix, table = fftw_layer.installed(report.arguments.target), Table("program", "result")
    programs: dict[str, Callable[[Path], tuple[str, str]]] = {
        "bench double": partial(fftw_bench, "double"),
        "bench single": partial(fftw_bench, "single"),
        "rubberband": rubberband,
        "liquid-dsp": liquid_dsp,
    }
    for name, program in programs.items():
        if report.wants(name):
            table.row(*program(prefix))


if __name__ == "__main__":
    main()
