"""Verifies many candidates for one kernel. A long reference result is worked out once for them all."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from tpcc.backends.c.kernel import KernelCode
from tpcc.errors import Error
from tpcc.formula.interpreter import apply
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.signature import Signature
from tpcc.runtime.arrays import Array, ContractBroken, random_values
from tpcc.runtime.guarded_call import GuardedCall
from tpcc.runtime.library import LoadedKernel
from tpcc.runtime.sensitivity import norm
from tpcc.runtime.trials import Verdict
from tpcc.runtime.verification import TOLERANCE, verify

# In elements. Up to this length, each candidate gets the whole of `verify`.
_LONGEST_VERIFIED_AFRESH = 1 << 12


class Reference:
    def __init__(self, definition: KernelDefinition, signature: Signature) -> None:
        self._expected: Array | None = None
        """None where each candidate goes through `_verify`."""
        self._verify: Callable[[KernelCode, LoadedKernel], Verdict] = verify
        if signature.is_operator:
            from tpcc.runtime.operator_verification import OperatorReference

            allowed = OperatorReference(definition, signature)
            self._verify = lambda _, kernel: allowed.verdict(kernel)
        is_floating = signature.x.scalar.is_floating and signature.y.scalar.is_floating
        is_plain = is_floating and not (signature.is_stream or signature.has_batch or signature.is_operator)
        if max(definition.formula.shape) > _LONGEST_VERIFIED_AFRESH and is_plain:
            generator = np.random.default_rng(0)
            self._x = random_values(signature.x, generator)
            self._params = {param.name: random_values(param, generator) for param in signature.params}
            with np.errstate(all="ignore"):
                self._expected = apply(definition.formula, self._x.astype(np.complex128), self._params)

    def error_of(self, code: KernelCode, kernel: LoadedKernel) -> float:
        """The relative error in units of ε, or an Error if the kernel is wrong."""
        if self._expected is not None and (expected_norm := norm(self._expected)):
            try:
                with np.errstate(all="ignore"):
                    distances = [norm(y - self._expected) for y in self._results(kernel)]
            except ContractBroken as fault:
                raise Error(f"verification failed: it {fault}") from None
            error = float(np.max(distances) / expected_norm / np.finfo(self._x.dtype).eps)
            if error <= TOLERANCE:
                return error
        # An error above TOLERANCE also comes here: `verify` allows for cancellation in the formula.
        verdict = self._verify(code, kernel)
        if not verdict.passed:
            raise Error(f"verification failed: {verdict.summary}")
        return verdict.error or 0.0

    def _results(self, kernel: LoadedKernel) -> Iterator[Array]:
        signature, params = kernel.signature, list(self._params.values())
        call = GuardedCall(kernel, params)
        # The second call shows whether the first spoils the work area.
        yield call.plain(self._x)
        yield call.in_place(self._x) if signature.in_place else call.plain(self._x)
        if signature.can_prepare:
            call = GuardedCall(kernel, params)
            call.prepare()
            yield call.prepared(self._x)
            if signature.in_place:
                yield call.prepared_in_place(self._x)
