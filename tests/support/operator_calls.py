"""Calls a random operator from C, with its vectors laid out at random, and judges what comes back."""

import numpy as np

from tests.support.c_jobs import Job
from tests.support.operator_values import REACH, scatter

_UNTOUCHED = 77


def as_stored(scalars, sample_type):
    """The nearest values that the type holds, as doubles."""
    if sample_type == "bfloat16":
        mantissas, exponents = np.frexp(scalars)
        return np.ldexp(np.rint(mantissas * 2**8) / 2**8, exponents)
    if sample_type == "float16":
        with np.errstate(over="ignore"):
            return scalars.astype(np.float16).astype(float)
    limits = np.iinfo(sample_type)
    return np.clip(np.rint(np.where(np.isnan(scalars), 0, scalars)), limits.min, limits.max)


def _scalars(values):
    """With a last axis for the parts of an element."""
    return np.stack([values.real, values.imag], axis=-1) if np.iscomplexobj(values) else values[..., None]


def _in_c(scalars, operand, sample_type=None):
    if sample_type == "bfloat16":
        return (scalars.astype(np.float32).view(np.uint32) >> 16).astype(np.uint16)
    if sample_type == "float16":
        return scalars.astype(np.float16).view(np.uint16)
    return scalars.astype(sample_type or operand.scalar.numpy_name)


def _from_c(array, sample_type):
    if sample_type == "bfloat16":
        return (array.astype(np.uint32) << 16).view(np.float32)
    return array.view(np.float16) if sample_type == "float16" else array


class _Side:
    """Where the scalars of y or of an argument lie in their array. The spacing counts elements."""

    def __init__(self, operand, count, step, stride):
        self.step, self.stride, self.parts = step, stride, operand.dtype.parts
        elements = np.add.outer(step * np.arange(count), stride * np.arange(operand.elements))
        self.places = self.parts * elements[..., None] + np.arange(self.parts)


class Calls:
    """The calls of one kernel on one work area."""

    def __init__(self, case, n, signature, options, rng):
        self.member, self.signature, self.options, self.rng = case.members[n], signature, options, rng
        self.count = len(self.member.arguments[0])
        self.as_batch = signature.has_batch and rng.random() < 0.9
        are_alike = signature.x.dtype.parts == signature.y.dtype.parts
        self.in_place = signature.in_place and rng.random() < 0.6 and (are_alike or not self.as_batch)
        self.y, *sides = self._sides()
        self.y_name = "x0" if self.in_place else "y"
        # Each array holds the sides that lie in it, and the index of their first elements.
        holders = {f"x{number}": [side] for number, side in enumerate(sides)}
        holders.setdefault(self.y_name, []).append(self.y)
        arrays, self.starts = {}, {}
        for name, held in holders.items():
            self.starts[name] = -min(side.places.min() for side in held)
            length = self.starts[name] + max(side.places.max() for side in held) + 1
            scalars = np.full(length, _UNTOUCHED, self.member.arguments[0].real.dtype)
            if name == "y":
                arrays[name] = _in_c(scalars, signature.y, options.y_type)
            else:
                scalars[self.starts[name] + held[0].places] = _scalars(self.member.arguments[int(name[1:])])
                arrays[name] = _in_c(scalars, signature.x, options.x_type)
        params = {
            f"p{number}": _in_c(_scalars(np.ravel(case.writer.params[param.name][1])).ravel(), param)
            for number, param in enumerate(signature.params)
        }
        named = [(self.y_name, self.y), *((f"x{number}", side) for number, side in enumerate(sides))]
        work_bytes = f"{case.name.upper()}_WORK_BYTES" if n is None else f"{case.name}_work_bytes({n})"
        self.job = Job(arrays | params, self._lines(case.name, n, named, list(params)), work_bytes)

    def _sides(self):
        signature, rng, count = self.signature, self.rng, self.count
        kinds = ["dense", "rows", "columns", "spread"] if self.as_batch else ["dense"]
        usual = rng.choice(kinds)

        def spacing(length):
            sign, gap = rng.choice([1, 1, -1]), rng.choice([0, 1, 5])
            return {
                "dense": (length, 1),
                "rows": (sign * (length + gap), 1),
                "columns": (1, sign * (count + gap)),
                "spread": (3 * length + gap, sign * 3),
            }[usual if rng.random() < 0.8 else rng.choice(kinds)]

        operands = [signature.y, *signature.arguments]
        spacings = [spacing(operand.elements) for operand in operands]
        if self.in_place and self.as_batch:
            spacings[:2] = [spacing(max(signature.y.elements, signature.x.elements))] * 2
        elif self.in_place:
            # One of y and x may be real and the other complex, so each call gets an even number of scalars.
            scalars = 2 * ((max(signature.y.scalars, signature.x.scalars) + 1) // 2)
            spacings[:2] = [(scalars // operand.dtype.parts, 1) for operand in operands[:2]]
        return [_Side(operand, count, *each) for operand, each in zip(operands, spacings, strict=True)]

    def _lines(self, kernel, n, sides, params):
        lines = [f"{kernel}_init(work);" if n is None else f"if ({kernel}_init(work, {n})) return 3;"]
        function = kernel
        if self.signature.can_prepare and (self.signature.has_push or self.rng.random() < 0.5):
            lines.append(f"{kernel}_prepare({', '.join(params)}, work);")
            function, params = f"{kernel}_prepared", []
        if self.signature.has_push:
            return [*lines, *self._pushes(kernel)]
        if self.as_batch:
            pointers = [f"{name} + {self.starts[name]}" for name, _ in sides]
            layout = [self.count, *(side.step for _, side in sides), *(side.stride for _, side in sides)]
            return [*lines, f"{function}_batch({', '.join([*pointers, *params, *map(str, layout)])}, work);"]
        pointers = [f"{name} + i * {side.step * side.parts}" for name, side in sides]
        call = f"{function}({', '.join([*pointers, *params])}, work);"
        if self.member.is_stream and not self.in_place and self.rng.random() < 0.5:
            lines += [f"for (int i = 3; i >= 0; i--) {call}", f"{kernel}_reset(work);"]
        return [*lines, f"for (int i = 0; i < {self.count}; i++) {call}"]

    def _pushes(self, kernel):
        y, x = self.signature.y, self.signature.x
        length, piece = self.count * x.elements, self.rng.randint(1, 3 * x.elements)
        count = f"{length} - taken < {piece} ? {length} - taken : {piece}"
        pointers = f"y + {y.dtype.parts} * given, x0 + {x.dtype.parts} * taken"
        return [
            f"for (size_t taken = 0, given = 0; taken < {length}; taken += {piece})",
            f"    given += {kernel}_push({pointers}, {count}, work);",
        ]

    def fault(self, arrays):
        places = self.starts[self.y_name] + self.y.places
        for name, before in self.job.arrays.items():
            after = arrays[name].copy()
            if name == self.y_name:
                after[places] = before[places]
            if after.tobytes() != before.tobytes():
                return f"{self.job.lines} changes {name}"
        found, expected = (
            _from_c(arrays[self.y_name][places], self.options.y_type),
            _scalars(self.member.y[0]),
        )
        if found.shape != expected.shape:
            return f"y has the shape {found.shape}, and not {expected.shape}"
        low = high = expected
        if expected.dtype != object:
            reach = REACH * scatter(self.member.y)[..., None]
            low, high = expected - reach, expected + reach
            if self.options.y_type:
                low, high = as_stored(low, self.options.y_type), as_stored(high, self.options.y_type)
        is_right = ((low <= found) & (found <= high)) | ((low != low) & (found != found))
        if is_right.all():
            return None
        first = tuple(np.argwhere(~is_right)[0].tolist())
        return (
            f"{self.job.lines}: {np.count_nonzero(~is_right)} of {is_right.size} scalars are wrong. "
            f"At {first} it gives {found[first]}, not {low[first]} to {high[first]}"
        )
