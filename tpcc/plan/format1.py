"""Follows the plans of format 1, which the releases before 0.3.0 wrote.

They list decisions by printed sub-formulas, and a choice is a bare list of numbers. They hold no decision
for a stream, whose algorithm came from fixed thresholds.
"""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Callable
from functools import partial

from tpcc.errors import Error
from tpcc.formula.nodes import Formula, Identity, Stream, Tensor
from tpcc.formula.printing import to_text
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.machine.target import Target
from tpcc.plan.by_site import CODELET_NAME_END, Follower, SitePlan, numbered
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner
from tpcc.plan.replay import blaming_the_plan, checker, missing_decision, stray_decision
from tpcc.rules.choices import Choice, Decision, Value
from tpcc.rules.engine import Decide, Pin
from tpcc.rules.filters import has_table_within
from tpcc.rules.registry import Site, rules_by_name
from tpcc.rules.resamplers import as_resampler, holds_filter, without_gain
from tpcc.rules.streams import has_gain

RENAMED_RULES = {"companion": "definition"}
_FFT_PACKINGS = {0: "none", 1: "right-angle", 2: "real-bins"}
_HALVING_PACKINGS = {0: "none", 1: "as-complex", 2: "right-angle"}
# The thresholds of format 1. They must not follow those in `rules/filters.py`, or old plans would change.
_FEWEST_PARTITIONED_TAPS = 128
_MOST_BRANCHES = 16
_MOST_PICKED = 1 << 20


def fingerprint(definition: KernelDefinition) -> str:
    lines = [f"{param.kind} {param.name}{list(param.shape)}" for param in definition.params]
    if definition.stream:
        lines.append(f"stream {definition.stream.takes} {definition.stream.gives}")
    lines.append(to_text(definition.formula))
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:32]


def named_choice(rule: str, stored: Value | None) -> Choice:
    """Converts a choice of format 1. A list of numbers becomes the rule's NamedTuple, if the rule has one."""
    naming = rules_by_name()[rule].naming
    if not naming:
        return None
    if isinstance(naming, str):
        return stored
    try:
        choice: Choice = naming(*_fields(rule, stored))
    except (TypeError, ValueError, KeyError):
        raise Error(f"{rule} cannot take the choice {stored}") from None
    return choice


def _fields(rule: str, stored: Value | None) -> tuple[Value, ...]:
    if not isinstance(stored, tuple):
        raise TypeError
    if rule == "fft":
        size, packing, base, lanes, *radices = stored
        return size, _FFT_PACKINGS[packing], base, lanes, tuple(radices)
    if rule == "f-circulant":
        size, levels, modulus, packing, *radices = stored
        return size, levels, modulus, _HALVING_PACKINGS[packing], tuple(radices)
    if rule in ("winograd", "agarwal-cooley", "split-nesting"):
        three_point_levels, as_complex, transformed_axis, *short_axes = stored
        return tuple(short_axes), three_point_levels, transformed_axis, bool(as_complex)
    if rule == "several-primes":
        modulus, *primes = stored
        return modulus, tuple(primes)
    return stored


def replayed(
    definition: KernelDefinition,
    target: Target,
    options: Options,
    plan: SitePlan,
    spelling: Callable[[str], str] = str,
) -> Derivation:
    """The derivation that follows the plan, which names each decision by its printed sub-formula.

    `spelling` removes what may differ between releases from a name, such as a list of rounded numbers. It is
    applied both to the plan's names and to those of the nodes, before they are compared.
    """
    given = _respelled(plan, spelling)
    follower = Follower(given, partial(missing_decision, Planner()), checker(definition), spelling)
    decide = partial(_decide, follower.decide, _is_one_filter(definition))
    with blaming_the_plan():
        derivation = derive(definition, target, options, decide, plan.lowering)
    for name in given:
        # Editing one decision changes which codelets are needed, so an unused one for a codelet is no fault.
        is_for_codelet = CODELET_NAME_END in name
        if name not in follower.taken and not is_for_codelet:
            raise stray_decision(name)
    return derivation


def _respelled(plan: SitePlan, spelling: Callable[[str], str]) -> dict[str, Decision]:
    if spelling is str:  # The default, which changes no name.
        return dict(plan.decisions)
    namesakes: Counter[str] = Counter()
    decisions = {}
    for name, decision in plan.decisions.items():
        without_number = re.sub(r" #\d+$", "", name)
        decisions[numbered(spelling(without_number), namesakes)] = decision
    return decisions


def _is_one_filter(definition: KernelDefinition) -> bool:
    """Whether format 1 used the rules for filters on this kernel. It ran any other stream as it is defined.

    The kernel must be one FIR filter, perhaps with gains and interleaved channels. The filter must have few
    enough branches for `polyphase`, or a short enough table for `tap-by-tap`.
    """
    if not definition.stream:
        return False
    takes, gives = definition.stream
    _, matrix = without_gain(definition.formula)
    match matrix:
        case Tensor((inside, Identity(channels))) if takes % channels == 0 and gives % channels == 0:
            _, matrix = without_gain(inside)
            takes, gives = takes // channels, gives // channels
    node = Stream(matrix, takes, gives)
    fir = as_resampler(node)
    return fir is not None and (fir.branches <= _MOST_BRANCHES or has_table_within(node, _MOST_PICKED))


def _decide(otherwise: Decide, is_one_filter: bool, node: Formula, site: Site, pin: Pin) -> Decision | None:
    if not isinstance(node, Stream):
        return otherwise(node, site, pin)
    if not is_one_filter:
        return Decision("overlap-add") if node.operand.rows > node.gives else None
    # The gains and channels come off first. Each leaves simpler streams, which come here in turn.
    if not holds_filter(node.operand):
        return None
    if has_gain(node):
        return Decision("stream-gain")
    fir = as_resampler(node)
    if fir is None:  # The gains are gone, so this must be a filter on interleaved channels.
        return Decision("stream-channels")
    is_long = len(fir.taps) > max(2 * node.takes, _FEWEST_PARTITIONED_TAPS)
    if is_long and pin != "direct":
        # The first choice, if the rule has any.
        for choice in rules_by_name()["partitioned"].choices(node, site):
            return Decision("partitioned", choice)
    return Decision("polyphase" if fir.branches <= _MOST_BRANCHES else "tap-by-tap")
