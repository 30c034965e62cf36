"""Prints the statements of the loop form that are the same on every target: integers and pointers, loops and
branches, calls, and MPI."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.backends.c.architectures import only_for
from tpcc.backends.c.chooser import chooser
from tpcc.backends.c.statics import Statics
from tpcc.backends.c.text import block, comment, indented, scope
from tpcc.ir import loops
from tpcc.ir.expressions import (
    Address,
    Element,
    Expression,
    Integer,
    LinearSum,
    Pointer,
    Variable,
    difference,
    linear,
    text,
)
from tpcc.machine.registers import Register

# The pragma that unrolls came with gcc 8. clang claims to be gcc 4, and unrolls short loops unasked.
_IF_GCC_FOR_SPEED = "#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__OPTIMIZE_SIZE__)"


def declaration(variable: Variable, is_const: bool = False) -> str:
    """`is_const` does not apply to a pointer, whose type says whether the scalars behind it are const."""
    kind = variable.type
    if isinstance(kind, Pointer):
        is_const = kind.is_const
        declared = f"{kind.scalar.c_name} *{variable.name}"
    else:
        declared = f"{kind.c_type if isinstance(kind, Register) else kind.c_name} {variable.name}"
    return f"const {declared}" if is_const else declared


def head(function: loops.Function) -> str:
    """A public function's result type, name and parameters."""
    result = function.result.c_name if function.result else "void"
    parameters = ", ".join(map(declaration, function.parameters))
    return f"{result} {function.name}({parameters or 'void'})"


class ControlPrinter:
    def __init__(self, statics: Statics) -> None:
        self.statics = statics
        self.needed: list[str] = []
        """New static functions that the printed lines call. They must come first in the file."""

    def public_body(self, function: loops.Function) -> list[str]:
        """The body's lines. A parameter that is unused, or used only under an #if, is cast to void."""
        used = loops.names_in(function.body, on_every_machine=True)
        unused = [f"(void){each.name};" for each in function.parameters if each.name not in used]
        return unused + self.lines(function.body)

    def lines(self, body: Sequence[loops.Statement]) -> list[str]:
        return [line for statement in body for line in self.statement(statement)]

    def text(self, value: Integer | Address) -> str:
        return text(value, self.statics.array_name)

    def statement(self, statement: loops.Statement) -> list[str]:
        match statement:
            case loops.Let():
                return self._let(statement)
            case loops.Update(variable, value):
                return [self._assignment(variable, value)]
            case loops.Write(address, value):
                return [self._assignment(Element(address), value)]
            case loops.Call(function, arguments):
                given = ", ".join(map(self._value, arguments))
                return [f"{self.statics.function_names[function]}({given});"]
            case loops.Loop():
                return self._loop(statement)
            case loops.While(condition, body):
                return block(f"while ({self.text(condition)})", self.lines(body))
            case loops.If(condition, body):
                return self._if(self.text(condition), body)
            case loops.Switch():
                return self._switch(statement)
            case loops.Break():
                return ["break;"]
            case loops.Return(value):
                return [f"return {self.text(value)};"]
            case loops.KeepCommunicator(place, communicator):
                self.statics.headers.add("string.h")
                return [f"memcpy({self._value(place)}, &{communicator.name}, sizeof {communicator.name});"]
            case loops.AllToAll(source, result, scalar, count, communicator):
                per_rank = f"{count}, MPI_{scalar.c_name.upper()}"
                sent, received = f"{source.name}, {per_rank}", f"{result.name}, {per_rank}"
                return [f"MPI_Alltoall({sent}, {received}, {communicator.name});"]
        assert isinstance(statement, loops.Comment)
        return [comment(statement.text)]

    def _let(self, let: loops.Let) -> list[str]:
        name, bare_declaration = let.variable.name, f"{declaration(let.variable)};"
        match let.value:
            case loops.KeptCommunicator(place):
                self.statics.headers.add("string.h")
                return [bare_declaration, f"memcpy(&{name}, {self._value(place)}, sizeof {name});"]
            case loops.RankIn(communicator):
                return [bare_declaration, f"MPI_Comm_rank({communicator.name}, &{name});"]
            case loops.SizeOf(Variable(comm)):
                fails = f"{comm} == MPI_COMM_NULL || MPI_Comm_size({comm}, &{name}) != MPI_SUCCESS"
                return [bare_declaration, f"if ({fails}) {name} = 0;"]
            case loops.AlignedAfter(Variable(work), size):
                assert isinstance(let.variable.type, Pointer)
                # The next multiple of `size` above `work`, even if `work` is one already.
                start = f"(char *){work} + ({size} - (uintptr_t){work} % {size})"
                value = f"({let.variable.type.scalar.c_name} *)(void *)({start})"
            case _:
                value = self._value(let.value)
        return [f"{declaration(let.variable, not let.is_mutable)} = {value};"]

    def _value(self, value: loops.Value) -> str:
        match value:
            case loops.IfAligned(Variable(name), size, spare):
                return f"(uintptr_t){name} % {size} == 0 ? {name} : {self.text(spare)}"
            case loops.AsBytes(work):
                return f"(unsigned char *){work.name}"
            case loops.InWork(start, _, scalar):
                if scalar.c_name == start.scalar.c_name:
                    return self.text(start)
                return f"({scalar.c_name} *)(void *)({self.text(start)})"
            case loops.Either(condition, first, second):
                return f"{self.text(condition)} ? {first.name} : {second.name}"
            case loops.BestTarget(targets):
                name = f"{self.statics.prefix}_best_target"
                if self.statics.is_new(name):
                    self.needed.append(chooser(name, [*map(self.statics.with_needed_features, targets)]))
                return f"{name}()"
        assert isinstance(value, Expression)
        return self.text(value)

    def _assignment(self, place: Variable | Element, value: Integer | Address) -> str:
        """Prints `i = i + 4` as `i += 4`."""
        step = difference(value, place) if isinstance(value, LinearSum) else None
        if isinstance(step, int):
            return f"{self.text(place)} += {step};"
        return f"{self.text(place)} = {self.text(value)};"

    def _if(self, condition: str, body: Sequence[loops.Statement]) -> list[str]:
        if len(body) == 1 and isinstance(body[0], loops.Break | loops.Return | loops.Update):
            (line,) = self.lines(body)
            return [f"if ({condition}) {line}"]
        return block(f"if ({condition})", self.lines(body))

    def _switch(self, switch: loops.Switch) -> list[str]:
        lines = []
        for case in switch.cases:
            own = self._case(f"case {case.value}:", case.body, case.note)
            lines += only_for([case.target], own) if case.target else own
        lines += self._case("default:", switch.default)
        return block(f"switch ({self.text(switch.value)})", lines)

    def _case(self, label: str, body: Sequence[loops.Statement], note: str = "") -> list[str]:
        lines = self.lines(body)
        returns = bool(body) and isinstance(body[-1], loops.Return)
        if not returns:
            lines.append("break;")
        remark = f" {comment(note)}" if note else ""
        if len(lines) == 1:
            return [f"{label} {lines[0]}{remark}"]
        return [f"{label} {{{remark}", *indented(lines), "}"]

    def _loop(self, loop: loops.Loop) -> list[str]:
        i, declared = loop.counter.name, declaration(loop.counter)
        first, end = self.text(loop.first), self.text(loop.end)
        count = self.text(linear([(1, loop.end), (-1, loop.first)]))
        body = self.lines(loop.body)
        steps = [f"{pointer.name} {'-' if step < 0 else '+'}= {abs(step)};" for pointer, step in loop.steps]
        match loop.form:
            case "down":
                return block(f"for ({declared} = {count}; {i} > 0; {i}--)", [*body, *steps])
            case "down and break":
                # The last iteration breaks before it steps the pointers, which would leave their arrays.
                return block(f"for ({declared} = {count};;)", [*body, f"if (--{i} == 0) break;", *steps])
            case "parallel":
                # There is one thread for each iteration.
                pragma = f"#pragma omp parallel for num_threads({end}) schedule(static, 1)"
                # OpenMP 2.0, which MSVC has, takes no declaration in the loop's head.
                shared_out = block(f"for ({i} = {first}; {i} < {end}; {i}++)", body)
                return scope([f"{declared};", "#ifdef _OPENMP", pragma, "#endif", *shared_out])
        hint = [_IF_GCC_FOR_SPEED, f"#pragma GCC unroll {count}", "#endif"] if loop.form == "unrolled" else []
        if loop.form == "rolled":
            hint = ["#ifdef __clang__", "#pragma clang loop unroll(disable) vectorize(disable)", "#endif"]
        return hint + block(f"for ({declared} = {first}; {i} < {end}; {i}++)", [*body, *steps])
