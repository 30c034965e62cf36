"""The sizes at which the compiler gives up an analysis or takes another path, and small values for them."""

import random
import sys
from contextlib import ExitStack, contextmanager
from importlib import import_module
from unittest.mock import patch

from tpcc.machine.lowering import LOWERING_CHOICES, PASS_CHOICES, Lowering

PRODUCT_BOUNDS = "ir.products._FEWEST_TERMS _FEWEST_ROWS _FEWEST_SEGMENTS _SHORTEST_NEAR_SIDE"
# The constants of one entry change together, since the rules must still leave no size without an algorithm.
SMALL_VALUES = {
    "cost.code_size.FILLING_CODE_BYTES": [0, 64],
    "cost.radices._KEPT": [2],
    "cost.radices._LARGEST_COMPOSITE_RADIX": [4],
    "cost.model._LONGEST_TEXT": [500],
    "formula.dense_inverse.EXACT_LIMIT": [2],
    "formula.dense_inverse._EXACT_BITS": [16],
    "formula.fields._DENSE_TRANSFORM": [2],
    "formula.fields._DIRECT_TAPS": [2],
    "formula.roots._LEAST_LONG_ORDER": [16],
    "formula.wide_field._LARGEST_KEPT_CIRCLE": [4],
    "formula.wide_field._PIECE": [300],
    PRODUCT_BOUNDS: [(2, 2, 1, 0), (3, 2, 2, 4)],
    "ir.sources._LONGEST_INSPECTED": [0],
    "lower.construct.blocks.LARGEST_BLOCK": [2, 8],
    "lower.construct.blocks._MOST_DENSE_ADDITIONS": [4],
    "lower.construct.blocks._MOST_MULTIPLICATIONS": [1, 8],
    "lower.construct.blocks._MOST_OPERATIONS": [8, 100],
    "lower.construct.blocks._SHORTEST_WORTHWHILE_LOOP": [2, 3],
    "lower.construct.blocks._TINY _LONGEST_RUN": [(16, 2)],
    "lower.construct.blocks._WIDEST_IN_A_LOOP _WIDEST_IRREGULAR_IN_A_LOOP": [(4, 8)],
    "lower.construct.blocks._WIDEST_WITH_EMPTY_LANES": [2, 16],
    "lower.construct.gains._LARGEST_DECOMPOSED": [0],
    "lower.construct.like_blocks.GROUPED_WIDTH": [2, 3],
    "lower.construct.like_blocks._MOST_ENTRIES": [4],
    "lower.construct.like_blocks._FEWEST_ROLLED _SHORTEST_ROLLED _LARGEST_REPEATING": [(2, 1, 8), (2, 1, 64)],
    "lower.construct.like_blocks._MOST_UNGROUPED": [2],
    "lower.construct.recursions._FEWEST_PLACES _LARGEST_IN_LANES": [(1, 2), (2, 4)],
    "lower.fuse.fusion._MOST_LIGHT_STORES _MOST_LIGHT_LOADS": [(1, 1), (4, 8)],
    "lower.fuse.fusion._MOST_STEPS _MOST_STEPS_A_STORE": [(0, 0), (1, 0)],
    "lower.fuse.fusion._SHORTEST_RUN": [2],
    "lower.fuse.inlining._MOST_JOINED_FACTORS": [1, 2],
    "lower.fuse.inlining._MOST_TEXT_GROWTH": [1, 100],
    "lower.fuse.inlining._SHORT_TEXT": [0],
    "lower.fuse.layers._MOST_STEPS": [6],
    "lower.fuse.layers._WIDEST_BUTTERFLY": [2, 8],
    "lower.fuse.masks.LARGEST_MASK": [0, 0, 32, 200],
    "lower.fuse.matching._LARGEST_NEEDLESS_TABLE": [0, 8],
    "lower.fuse.matching._LARGEST_TABLE": [0, 32],
    "lower.fuse.matching._MOST_SPREAD": [1],
    "lower.fuse.matching._SHORT_TABLE _MOST_TABLE_GROWTH": [(4, 1)],
    "lower.fuse.sums._LONG_CELL": [1, 32],
    "lower.fuse.sums._MOST_CELLS _MOST_LOADS": [(3, 6)],
    "lower.loops.interleaving._LOOK_AHEAD": [2, 200],
    "lower.loops.interleaving._MOST_FILLED": [0.1, 4],
    "lower.loops.barriers._STRETCH _FEWEST_STRETCHES": [(4, 1)],
    "lower.loops.module._MOST_INLINED": [0],
    "lower.loops.order._SHARED_OUT_BYTES": [0, 256],
    "lower.loops.pipes._FEWEST_MOVED": [1],
    "lower.loops.reusable._FEWEST_STATEMENTS": [0, 0, 8],
    "lower.loops.reusable._MOST_STRIDES": [1],
    "lower.loops.spreading._WATCHED_LINES _CROWDED_WAYS": [(8, 0)],
    "lower.memory.blocking._LONGEST_GROUP": [2, 3],
    "lower.memory.blocking._SHORTEST_STRIP_BYTES _SMALLEST_PART_SCALARS": [(1, 1), (16, 4), (64, 16)],
    "lower.memory.edges._LEAST_PART_OF_CACHE _MOST_IN_EDGES": [(0, 1)],
    "lower.memory.in_place._MOST_HELD_SCALARS": [0, 16],
    "lower.memory.padding._SHORTEST_ROW_LINES": [1, 2],
    "lower.memory.prefetch._LEAST_AHEAD_BYTES _MOST_AHEAD_BYTES _LEAST_COUNT": [(64, 4096, 1)],
    "lower.memory.prefetch._LEAST_REACH": [0, 1],
    "lower.memory.spare._LEAST_BYTES _MOST_WORK_OVER_X": [(0, 1000)],
    "lower.stages._WORK_OVER_X _LEAN_TABLE_BYTES": [(3, 16)],
    "lower.tables.placement._FILLING_CALL_BYTES": [0, 16],
    "lower.tables.placement._LARGEST_COMPUTED_ORDER": [30],
    "lower.tables.placement._LONGEST_STATIC": [0, 16],
    "lower.tables.placement._LONGEST_STATIC_OF_MANY": [0],
    "lower.tables.placement._MOST_STATIC": [0, 100],
    "lower.tables.shorten._LONGEST_IN_SMALL_CODE": [16, 256],
    "lower.tables.shorten._SHORTEST_INNER _LONGEST_INNER _SHORTEST_OUTER": [(1, 4, 2), (2, 16, 4)],
    "lower.vector.pairs._MOST_PAIRS": [4],
    "lower.vector.unrolling._LEAST_FILLED": [0.25, 1],
    "lower.vector.unrolling._MOST_STORES": [1],
    "lower.vector.unrolling._MOST_TAPS _FEWEST_SHARING_SEGMENTS": [(1, 2), (64, 8)],
    "machine.lowering._LARGEST_RADIX_IN_SMALL_CODE": [4],
    "machine.lowering._LONGEST_STATIC_RESULT _LONGEST_STATIC_RESULT_IN_SMALL_CODE": [(0, 0), (20, 20)],
    "plan.tiles._LARGEST_TILE_BYTES _LONGEST_ROW": [(8000, 1000)],
    "plan.tiles._WORTHWHILE": [9],
    "rules.banks.bands._LONGEST_EDGE_RUN _LONGEST_ROW_STEP": [(1, 2), (4, 8)],
    "rules.banks.bands._MOST_GROUPS _MOST_PRODUCTS _MOST_BANDS_TOGETHER": [(3, 8, 2), (24, 32, 1)],
    "rules.banks.finding._LEAST_SAVING _SMALLEST_BANK": [(0, 2)],
    "rules.banks.strands.MOST_TAPS _MOST_STRANDS": [(4, 16)],
    "rules.banks.strands._MOST_COPIES _MOST_COPIES_OF_A_FILTER": [(2, 1)],
    "rules.filter_banks._MOST_SURE_TERMS _LARGEST_CONTESTED _LARGEST_WITH_COSTLY_ENDS": [
        (2, 0, 0),
        (32, 0, 0),
    ],
    "rules.convolution._FEWEST_BLOCKED_TAPS _SMALLEST_BLOCK": [(2, 8)],
    "rules.convolution._MOST_TERMS": [24],
    "rules.cooley_tukey._LARGEST_SPLIT _LARGEST_SPLIT_LEAF _SHORTEST_PEELED": [(32, 4, 16)],
    "rules.definitions._FEWEST_PARTIAL_SUMS": [1],
    "rules.definitions._SHORT_SUM": [2],
    "rules.fft_convolution._FEWEST_TERMS": [2],
    "rules.fft_convolution._LARGEST_FAST_PRIME": [3],
    "rules.fft_convolution._LARGEST_WHOLE_FIRST": [4],
    "rules.fft_convolution._SMALLEST_FUSED_FILTER": [4],
    "rules.filters._FEWEST_PARTITIONED_TAPS _SHORTEST_PARTITION _LONGEST_RUNNING_SUM": [(4, 1, 5)],
    "rules.filters._LONGEST_ROUNDING": [1, 4],
    "rules.filters._MOST_BRANCHES _MOST_PICKED": [(1, 500), (40, 0)],
    "rules.filters._MOST_CONTESTED_TAPS": [0],
    "rules.images._FEWEST_PADDED_TAPS _MOST_SHIFTS": [(1, 0), (1, 40)],
    "rules.iterative._SHORTEST_STAGED": [8],
    "rules.modular._MOST_DIRECT_TERMS": [2],
    "rules.nesting._LONGEST_AXIS _MOST_MULTIPLICATIONS _MOST_RESIDUES": [(9, 100, 6)],
    "rules.primes.LARGEST_RADER": [16],
    "rules.real._LARGEST_HARTLEY": [16],
    "rules.real._LARGEST_EVEN_RADIX": [6],
    "rules.real._LARGEST_IN_EVEN_STEPS": [32],
    "rules.real._LONGEST_SURE_RADIX": [4],
    "rules.real._MOST_CONTESTED_REGISTERS": [1],
    "rules.schonhage._LONGEST_BASE": [4],
    "rules.short_real._LARGEST_IN_TWO_STEPS": [128],
    "rules.sparse._ENTRIES_A_BLOCK _MOST_SPARSE_ENTRIES _LEAST_SPARSITY": [(8, 100, 1), (3, 0, 1)],
    "rules.sparse._MOST_DIAGONALS _MOST_PADDING": [(2, 8), (64, 2)],
    "rules.streams._MOST_BLOCKS": [2],
    "rules.streams._MOST_CONTESTED_CALLS": [1],
    "rules.tensors._LARGEST_GROUP _LONGEST_ACROSS": [(2, 200), (4, 24)],
    "rules.tensors._MOST_REORDERED": [1],
}
# Only operators reach these.
OPERATOR_VALUES = {
    "lower.fuse.maps._LONGEST_BODY": [40, 5000],
    "lower.fuse.reductions._MOST_ROWS": [2, 3],
    "lower.fuse.reductions._NARROW_LANES": [2, 3],
    "rules.operators.symmetry._SHORTEST": [3],
    "rules.operators.short_lists._LONGEST": [2, 32],
    "lower.fuse.maps._MOST_UNROLLED": [0, 3],
    "lower.memory.blocking._SHORTEST_PIECE_BYTES": [1],
}
_SMALL_PARTS = {"part_bytes": (32, 128, 512), "table_bytes": (16, 256), "prefetch_bytes": (0, 512)}


def constants(entry):
    """The module of an entry of SMALL_VALUES, and its names."""
    module, _, names = entry.rpartition(".")
    return import_module(f"tpcc.{module}"), names.split()


def draw_thresholds(rng, table=SMALL_VALUES):
    """Only some shrink, because one analysis that gives up can keep a formula from reaching the next."""
    fraction = rng.choice([0.25, 0.5, 0.9])
    return {entry: rng.choice(values) for entry, values in table.items() if rng.random() < fraction}


def draw_lowering(rng):
    choices = LOWERING_CHOICES | _SMALL_PARTS
    return Lowering(**{name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.7})


class RandomPassSettings(dict):
    """Draws a pass's settings when a stage first asks for them, since the names are not known before."""

    def __init__(self, seed):
        super().__init__()
        self.seed = seed

    def __bool__(self):
        return True

    def get(self, name, _default):
        if name not in self:
            rng = random.Random(f"{self.seed} {name}")
            choices = {each: _SMALL_PARTS.get(each, values) for each, values in PASS_CHOICES.items()}
            self[name] = {each: rng.choice(values) for each, values in choices.items() if rng.random() < 0.4}
        return self[name]


@contextmanager
def shrunken(thresholds):
    changed = set()
    with ExitStack() as stack:
        for entry, values in thresholds.items():
            home, names = constants(entry)
            for name, value in zip(names, values if names[1:] else [values], strict=True):
                for module in [home] if name.startswith("_") else _importers(name, getattr(home, name)):
                    stack.enter_context(patch.object(module, name, value))
                    changed.add(module)
        _forget(changed)
        stack.callback(_forget, changed)
        yield


def _importers(name, value):
    modules = [module for key, module in sys.modules.items() if key.startswith("tpcc.")]
    return [module for module in modules if vars(module).get(name) is value]


def _forget(modules):
    """Results that were remembered under other thresholds."""
    for module in modules:
        for function in vars(module).values():
            if hasattr(function, "cache_clear") and function.__module__ == module.__name__:
                function.cache_clear()
