"""Branches, loops, variables and routines whose control is the same in every lane.

The simulators' `Program` masks lanes, since paths part ways. Here the lanes are the nodes of one
panel, so plain branches serve. A loop is a generator that yields once, while its body is traced.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar, Self

from llvmlite import ir

from codegen.kernel.lanes import MASK, REAL, WORD, Lanes

WIDTH = 32  # nodes on a panel, and points in a block
WORD_BYTES, CACHE_LINE = 8, 64

_builder: ContextVar[ir.IRBuilder] = ContextVar("builder")


def padded(size: int) -> int:
    return -(-size // CACHE_LINE) * CACHE_LINE


@contextmanager
def tracing() -> Iterator[ir.Module]:
    """A module that receives every routine called within."""
    module = ir.Module()
    builder = ir.IRBuilder()
    builder.routines, builder.home = {}, module
    token = _builder.set(builder)
    try:
        yield module
    finally:
        _builder.reset(token)


def traced(value: Any) -> Any:
    """A Python bool, int or float as a single traced number. Anything else stays as it is."""
    kinds = {bool: MASK, int: WORD, float: REAL}
    if type(value) not in kinds:
        return value
    return Lanes(_builder.get(), ir.Constant(kinds[type(value)], value))


def vector(values: Iterable[float]) -> Lanes:
    return Lanes(_builder.get(), ir.Constant(ir.VectorType(REAL, WIDTH), [*map(float, values)]))


def constant_table(name: str, values: Collection[float]) -> Lanes:
    """The address of an array of doubles."""
    builder = _builder.get()
    if name not in builder.module.globals:
        kind = ir.ArrayType(REAL, len(values))
        table = ir.GlobalVariable(builder.module, kind, name)
        table.initializer = ir.Constant(kind, [float(value) for value in values])
        table.global_constant, table.linkage, table.align = True, "internal", 64
    return Lanes(builder, builder.ptrtoint(builder.module.globals[name], WORD))


def _pointer(address: Lanes, kind: ir.Type) -> ir.Value:
    return address.builder.inttoptr(address.value, kind.as_pointer())


def load(address: Lanes, kind: ir.Type = REAL, width: int = 0) -> Lanes:
    pointer = _pointer(address, ir.VectorType(kind, width) if width else kind)
    return Lanes(address.builder, address.builder.load(pointer, align=WORD_BYTES))


def store(address: Lanes, value: Lanes) -> None:
    address.builder.store(value.value, _pointer(address, value.value.type), align=WORD_BYTES)


def to_real(word: Lanes) -> Lanes:
    return Lanes(word.builder, word.builder.sitofp(word.value, REAL))


def as_bits(mask: Lanes) -> Lanes:
    """A word with a bit for each lane."""
    return Lanes(mask.builder, mask.builder.zext(mask.packed(), WORD))


def from_bits(bits: Lanes) -> Lanes:
    narrow = bits.builder.trunc(bits.value, ir.IntType(WIDTH))
    return Lanes(bits.builder, bits.builder.bitcast(narrow, ir.VectorType(MASK, WIDTH)))


def anywhere(mask: Lanes) -> Lanes:
    return as_bits(mask) > 0


def call(function: str | Lanes, returns: ir.Type, *arguments: Lanes) -> Lanes:
    """Call a function of the C library by name, or any function by its address."""
    values = [argument.value for argument in arguments]
    first = arguments[0]
    if isinstance(function, str):
        return Lanes(first.builder, first.call(function, returns, *values))
    signature = ir.FunctionType(returns, [value.type for value in values])
    return Lanes(first.builder, first.builder.call(_pointer(function, signature), values))


@contextmanager
def when(condition: Lanes) -> Iterator[None]:
    """An `if`. Values leave it through `Variables` or memory only."""
    with condition.builder.if_then(condition.value):
        yield


def either(condition: Lanes) -> Any:
    """An `if` and an `else`: `with either(test) as (then, otherwise):`."""
    return condition.builder.if_else(condition.value)


def cases(choice: Lanes, count: int) -> Iterator[int]:
    """A `switch` over the numbers below `count`. Its body is traced once for each."""
    builder = choice.builder
    after = builder.append_basic_block()
    switch = builder.switch(choice.value, after)
    for case in range(count):
        switch.add_case(case, block := builder.append_basic_block())
        builder.position_at_end(block)
        yield case
        builder.branch(after)
    builder.position_at_end(after)


@contextmanager
def loop(condition: Callable[[], Lanes]) -> Iterator[None]:
    """A `while`."""
    builder = _builder.get()
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(condition().value, body, after)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(after)


def counting(first: Any, stop: Any, step: int = 1) -> Iterator[Lanes]:
    """A `range`, upwards."""
    turn = Variables(index=first)
    with loop(lambda: turn.index < stop):
        yield turn.index
        turn.index += step


def set_bits(bits: Lanes) -> Iterator[Lanes]:
    """The place of each bit that is set."""
    left = Variables(bits=bits)
    with loop(lambda: left.bits > 0):
        yield lowest_bit(left.bits)
        left.bits &= left.bits - 1


def lowest_bit(bits: Lanes) -> Lanes:
    return ((bits - 1) & ~bits).intrinsic("ctpop")


def _parts(value: Any) -> list[Lanes]:
    if isinstance(value, tuple):
        return [part for item in value for part in _parts(item)]
    return [value.address if isinstance(value, Record) else traced(value)]


def _rebuilt(model: Any, parts: Iterator[Lanes]) -> Any:
    if isinstance(model, tuple):
        items = [_rebuilt(item, parts) for item in model]
        return getattr(type(model), "_make", tuple)(items)
    return type(model)(next(parts)) if isinstance(model, Record) else next(parts)


class Variables:
    """Names that can be assigned in branches and loops: numbers, records or tuples of them."""

    def __init__(self, **initial: Any) -> None:
        builder, places = _builder.get(), {}
        entry = ir.IRBuilder()
        for name, value in initial.items():
            entry.position_at_start(builder.function.entry_basic_block)
            places[name] = value, [entry.alloca(part.value.type) for part in _parts(value)]
        vars(self)["_places"] = places
        for name, value in initial.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> Any:
        builder, (model, places) = _builder.get(), self._places[name]
        return _rebuilt(model, (Lanes(builder, builder.load(place)) for place in places))

    def __setattr__(self, name: str, value: Any) -> None:
        for part, place in zip(_parts(value), self._places[name][1], strict=True):
            _builder.get().store(part.value, place)


def define(name: str, body: Callable[..., Any], kinds: Sequence[ir.Type], returns: ir.Type) -> Any:
    """A function of the module, traced from `body`."""
    builder = _builder.get()
    function = builder.routines[name] = ir.Function(
        builder.home, ir.FunctionType(returns, kinds), name
    )
    function.attributes.add("noinline")
    caller, entry, first = builder.block, *(function.append_basic_block() for _ in range(2))
    ir.IRBuilder(entry).branch(first)
    builder.position_at_end(first)
    result = body(*(Lanes(builder, argument) for argument in function.args))
    builder.ret_void() if result is None else builder.ret(result.value)
    if caller is not None:
        builder.position_at_end(caller)
    return function


def routine(body: Callable[..., None]) -> Callable[..., None]:
    """Trace a function once and call it, where a plain one would be copied into each caller."""

    @functools.wraps(body)
    def caller(*arguments: Any) -> None:
        builder, name, parts = (
            _builder.get(),
            f"{body.__module__}.{body.__name__}",
            _parts(arguments),
        )
        if name not in builder.routines:
            kinds = [part.value.type for part in parts]
            define(name, lambda *own: body(*_rebuilt(arguments, iter(own))), kinds, ir.VoidType())
            builder.routines[name].linkage = "internal"
        builder.call(builder.routines[name], [part.value for part in parts])

    return caller


class Record:
    """A structure in memory. Reading and assigning its annotated fields traces loads and stores.

    A field is a Real, a Word, a Vector, a `Table[Row]`, or the address of another Record.
    """

    size: ClassVar[int]
    fields: ClassVar[dict[str, tuple[str, int]]]  # the kind and the offset of each
    _kinds: ClassVar[dict[str, type[Record]]] = {}

    def __init_subclass__(cls) -> None:
        cls.fields, cls.size = dict(getattr(cls, "fields", {})), getattr(cls, "size", 0)
        for name, kind in vars(cls)["__annotations__"].items():
            if kind == "Vector":
                cls.size = padded(cls.size)
            cls.fields[name] = kind, cls.size
            words = WIDTH if kind == "Vector" else 2 if kind.startswith("Table") else 1
            cls.size += WORD_BYTES * words
        Record._kinds[cls.__name__] = cls

    def __init__(self, address: Any) -> None:
        vars(self)["address"] = traced(address)

    @property
    def exists(self) -> Lanes:
        return ~self.address.equals(0)

    def address_of(self, name: str) -> Lanes:
        return self.address + self.fields[name][1]

    def bounds_of(self, table: str) -> tuple[Lanes, Lanes]:
        """The address of a Table's first row, and that after its last."""
        address = self.address_of(table)
        return load(address, WORD), load(address + WORD_BYTES, WORD)

    def lane_of(self, name: str, lane: Any) -> Lanes:
        """One number of a Vector."""
        return load(self.address_of(name) + lane * WORD_BYTES)

    def set_lane(self, name: str, lane: Any, value: Any) -> None:
        store(self.address_of(name) + lane * WORD_BYTES, traced(value))

    def assign(self, **values: Any) -> None:
        for name, value in values.items():
            setattr(self, name, value)

    def instead_of(self, other: Self, condition: Lanes) -> Self:
        return type(self)(condition.select(self.address, other.address))

    def __getattr__(self, name: str) -> Any:
        kind, address = self.fields[name][0], self.address_of(name)
        if kind in ("Real", "Vector"):
            return load(address, REAL, WIDTH * (kind == "Vector"))
        if kind.startswith("Table"):
            row = self._kinds[kind.removeprefix("Table[").removesuffix("]")]
            return map(row, counting(*self.bounds_of(name), row.size))
        word = load(address, WORD)
        return word if kind == "Word" else self._kinds[kind](word)

    def __setattr__(self, name: str, value: Any) -> None:
        kind, (part,) = self.fields[name][0], _parts(value)
        assert (part.kind == REAL) == (kind in ("Real", "Vector")), name
        store(self.address_of(name), part.spread(WIDTH * (kind == "Vector")))
