"""The statements of `NAME_batch`: whole tiles where the steps and strides suit, then single vectors."""

from __future__ import annotations

from tpcc.backends.c.calls import Arguments, Calls
from tpcc.backends.c.module import Statics
from tpcc.backends.c.text import block, indented
from tpcc.ir.batches import Arrangement
from tpcc.kernel.signature import Operand, Signature
from tpcc.plan.derivation import Derivation

# A tile is quicker than single vectors if this share of it is new.
_WORTH_A_TILE = 4
_SIDE_BY_SIDE = ("columns", "channels")


class BatchCalls(Calls):
    def __init__(self, signature: Signature, derivation: Derivation, statics: Statics) -> None:
        super().__init__(signature, derivation, statics)
        self.sides = signature.y, signature.x
        self.gathered = {
            pointer: self.reserve_as(side.scalar, side.scalars // len(side.pointers("")))
            for side in self.sides
            for pointer in side.pointers(side.name)
        }

    def bodies(self) -> dict[str, list[str]]:
        return super().bodies() | {
            "_batch": self._batch({}, True),
            "_prepared_batch": self._batch(self.prepared_params, False),
        }

    def _batch(self, params: Arguments, prepares: bool) -> list[str]:
        lines = ["const ptrdiff_t total = (ptrdiff_t)count;", "ptrdiff_t i = 0;"]
        for arrangement, (program, size) in self.derivation.tiles.items():
            tile = self.run(program, "prepare", {}) * prepares + self._tiles(arrangement, params)
            lines += block(f"if (total - i >= {size} && {self._suits(arrangement)})", tile)
        preparing = self.prepare(self.derivation.chain) * prepares
        lines += block("if (i < total)", preparing) if preparing else []
        return lines + block("for (; i < total; i++)", self._one_vector(params))

    def _suits(self, arrangement: Arrangement) -> str:
        if arrangement in _SIDE_BY_SIDE:
            return "y_step == 1 && x_step == 1"
        steps = [f"{side.name}_step == {side.elements}" for side in self.sides] * (arrangement == "dense")
        return " && ".join(["y_stride == 1", "x_stride == 1", *steps])

    def _tiles(self, arrangement: Arrangement, params: Arguments) -> list[str]:
        program, size = self.derivation.tiles[arrangement]
        distance = "stride" if arrangement in _SIDE_BY_SIDE else "step"
        arguments = {f"{side.name}_pitch": _scalars(side, f"{side.name}_{distance}") for side in self.sides}
        arguments |= {
            pointer: _vector(side, pointer) for side in self.sides for pointer in side.pointers(side.name)
        }
        y, x = (side.pointers(side.name)[0] for side in self.sides)
        return block(
            f"for (; total - i >= {-(-size // _WORTH_A_TILE)}; i += {size})",
            [
                "/* The last tile starts early, and repeats some vectors. */",
                *[f"if (total - i < {size} && {y} == {x}) break;"] * self.signature.in_place,
                f"if (total - i < {size}) i = total - {size};",
                *self.run(program, "call", {**params, **arguments}),
            ],
        )

    def _one_vector(self, params: Arguments) -> list[str]:
        """A vector whose elements lie apart goes through a copy in `work`."""
        lines, copies, arguments = [], {}, dict(params)
        for side in self.sides:
            stride, scalar, unit = f"{side.name}_stride", side.scalar.c_name, _unit(side)
            moves = []
            for pointer in side.pointers(side.name):
                arguments[pointer] = f"{stride} == 1 ? {pointer}_at : {pointer}_copy"
                lines.append(
                    f"{'const ' * (side.name == 'x')}{scalar} *{pointer}_at = {_vector(side, pointer)};"
                )
                lines.append(f"{scalar} *{pointer}_copy = {self.gathered[pointer]};")
                for part in (" + 1" * k for k in range(unit)):
                    ends = (
                        f"{pointer}_at[{_scalars(side, f'j * {stride}')}{part}]",
                        f"{pointer}_copy[{_scalars(side, 'j')}{part}]",
                    )
                    moves.append("{} = {};".format(*ends[:: 1 if side.name == "y" else -1]))
            loop = block(f"for (ptrdiff_t j = 0; j < {side.elements}; j++)", moves)
            copies[side.name] = [f"if ({stride} != 1)", *indented(loop)]
        return [*lines, *copies["x"], *self.apply(arguments), *copies["y"]]


def _unit(side: Operand) -> int:
    return 1 if side.is_split else side.dtype.parts


def _scalars(side: Operand, elements: str) -> str:
    return f"2 * {elements}" if _unit(side) == 2 else elements


def _vector(side: Operand, pointer: str) -> str:
    return f"{pointer} + {_scalars(side, f'i * {side.name}_step')}"
