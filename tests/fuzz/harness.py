"""What the fuzz drivers share. Any exception but tpcc.Error is a find.

    pip install atheris
    python -m tests.fuzz.fuzz_infix -max_total_time=1200

Arguments go to libFuzzer. The corpus, and any input that fails, are kept under build/fuzz/.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["tpcc"]):
    from tpcc import limits
    from tpcc.errors import Error
    from tpcc.formula.latex import to_latex
    from tpcc.formula.printing import abbreviated, to_text
    from tpcc.syntax import data, source
    from tpcc.syntax import script as program
    from tpcc.syntax.rulebook import book, nodes, uses

__all__ = ["ROOT", "Error", "check_program", "data", "fuzz", "read_and_print"]

ROOT = Path(__file__).parents[2]
DTYPES = (None, None, "float32", "mod:17")

# Low limits take the same paths as the real ones, many times a second.
limits.STEPS = 20_000
limits.CALL_DEPTH = 200
limits.FORMULA_NODES = 2_000
limits.CHECKED_LENGTH = 2**12
limits.CHECKED_OPERATIONS = uses._OPERATIONS_AHEAD = 2**20
limits.RULE_CALLS = 200
book._STEPS_FOR_CHOICES = nodes._STEPS_INSIDE_A_RULE = nodes._STEPS_IN_THE_PRELUDE = 5_000


def read_and_print(text):
    """Reads a `Source` under a dtype that its length picks, and prints each kernel."""
    result = program.read_script(text, dtype=DTYPES[len(text.text) % 4])
    for kernel in result.kernels:
        to_text(kernel.formula), to_latex(kernel.formula), abbreviated(kernel.formula)
    return result


def check_program(content):
    try:
        read_and_print(source.Source.from_bytes(content, "fuzz"))
    except Error as error:
        str(error)


def fuzz(name, check, seeds, words):
    folder = ROOT / "build" / "fuzz" / name
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    for i, seed in enumerate(seeds):
        (corpus / f"seed{i}").write_bytes(seed.encode() if isinstance(seed, str) else seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in words)
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))
    options = [f"-dict={folder / 'words'}", f"-artifact_prefix={folder}/", "-timeout=10", "-max_len=600"]
    atheris.Setup([sys.argv[0], *options, *sys.argv[1:], str(corpus)], check)
    atheris.Fuzz()
