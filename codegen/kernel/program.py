"""Variables, branches, loops and memory for code that is written as if for one path.

Inside `with program.where(condition):` assignments and stores reach only the lanes where the
condition holds, and the block is skipped when it holds in none. No lane can affect another.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from llvmlite import ir

from codegen.kernel.lanes import MASK, REAL, WIDTH, WORD, Lanes, Operand

ENTRY = "kernel"
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class Buffer:
    """Lanes on the stack, indexed by the turn of a loop."""

    def __init__(self, builder: ir.IRBuilder, first: ir.Value) -> None:
        self._builder, self._first = builder, first

    def after(self, count: int) -> "Buffer":
        """The same space, without its first entries."""
        return Buffer(self._builder, self._builder.gep(self._first, [_INT32(count)]))

    def __getitem__(self, turn: ir.Value) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._builder.gep(self._first, [turn])))

    def __setitem__(self, turn: ir.Value, value: Lanes) -> None:
        self._builder.store(value.value, self._builder.gep(self._first, [turn]))


class Program:
    """A function under construction. Its run-time inputs are named as they are first used."""

    def __init__(self, width: int = WIDTH) -> None:
        self.module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [REAL.as_pointer(), _INT64.as_pointer()])
        function = ir.Function(self.module, signature, ENTRY)
        self._entry = ir.IRBuilder(function.append_basic_block())
        self._body = function.append_basic_block()
        self.builder = ir.IRBuilder(self._body)
        self.numbers: dict[str, Lanes] = {}
        self.words: dict[str, Lanes] = {}
        self._variables: dict[str, ir.Value] = {}
        indices = ir.Constant(ir.VectorType(WORD, width), [_INT64(i) for i in range(width)])
        self.lane = Lanes(self.builder, indices)
        self._everywhere = self._active = self.lane.like(True, MASK)

    def source(self) -> str:
        """Close the function and return its LLVM text."""
        self._entry.branch(self._body)
        self.builder.ret_void()
        return str(self.module)

    def constant(self, value: Operand) -> Lanes:
        """A number fixed at compile time: a bool is a mask, anything else a double."""
        return self.lane.like(value, MASK if isinstance(value, bool) else REAL)

    def number(self, name: str) -> Lanes:
        """A double given at run time."""
        return self._input(name, self.numbers, 0)

    def word(self, name: str) -> Lanes:
        """An integer given at run time, or the address of an array."""
        return self._input(name, self.words, 1)

    def _input(self, name: str, known: dict[str, Lanes], argument: int) -> Lanes:
        if name not in known:
            address = self._entry.gep(self._entry.function.args[argument], [_INT32(len(known))])
            known[name] = self._spread(self._entry, self._entry.load(address))
        return known[name]

    def _spread(self, builder: ir.IRBuilder, scalar: ir.Value) -> Lanes:
        return Lanes(self.builder, Lanes(builder, scalar).spread(self.lane.width).value)

    def __getitem__(self, name: str) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._variables[name]))

    def __setitem__(self, name: str, value: Operand) -> None:
        """Assign to a variable in the active lanes. Its first assignment declares it."""
        new = self.constant(value)
        if name not in self._variables:
            self._variables[name] = self._entry.alloca(new.value.type)
            self._entry.store(ir.Constant(new.value.type, None), self._variables[name])
        if self._active is not self._everywhere:
            new = self._active.select(new, self[name])
        self.builder.store(new.value, self._variables[name])

    @contextmanager
    def _masked(self, mask: Lanes) -> Iterator[None]:
        outer, self._active = self._active, mask
        yield
        self._active = outer

    def _any(self, mask: Lanes) -> ir.Value:
        return self.builder.icmp_unsigned("!=", mask.packed(), ir.IntType(mask.width)(0))

    @contextmanager
    def where(self, condition: Lanes) -> Iterator[None]:
        """An `if`. Values leave the block through variables only."""
        mask = self._active & condition
        with self.builder.if_then(self._any(mask)), self._masked(mask):
            yield

    @contextmanager
    def loop(self, condition: Callable[[], Lanes], *, masked: bool = True) -> Iterator[None]:
        """A `while`. Unmasked, every lane goes on for as long as the condition holds in any."""
        test, body, after = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        mask = self._active & condition()
        self.builder.cbranch(self._any(mask), body, after)
        self.builder.position_at_end(body)
        with self._masked(mask if masked else self._active):
            yield
        self.builder.branch(test)
        self.builder.position_at_end(after)

    @contextmanager
    def repeat(self, times: int) -> Iterator[ir.Value]:
        """A loop of fixed length, compiled once. It yields the turn, which indexes a `Buffer`."""
        before, body = self.builder.block, self.builder.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)
        done = self.builder.phi(_INT32)
        done.add_incoming(_INT32(0), before)
        yield done
        following = self.builder.add(done, _INT32(1))
        done.add_incoming(following, self.builder.block)
        after = self.builder.append_basic_block()
        again = self.builder.icmp_signed("<", following, _INT32(times))
        self.builder.cbranch(again, body, after).set_metadata("llvm.loop", self._no_unrolling())
        self.builder.position_at_end(after)

    def _no_unrolling(self) -> ir.MDValue:
        hint = self.module.add_metadata(["llvm.loop.unroll.disable"])
        loop = self.module.add_metadata([hint, str(len(self.module.metadata))])
        loop.operands = (loop, hint)  # LLVM knows a loop by a node that refers to itself
        return loop

    def buffer(self, length: int, kind: ir.Type = REAL) -> "Buffer":
        """Scratch space, which ignores the active mask."""
        return Buffer(self.builder, self._entry.alloca(self.lane.vector_of(kind), length))

    def take_tickets(self, counter: str) -> Lanes:
        """Consecutive integers for the active lanes, from a counter that all lanes share."""
        bits = self._spread(self.builder, self.builder.zext(self._active.packed(), _INT64))
        tickets = self[counter] + (bits & ((1 << self.lane) - 1)).intrinsic("ctpop")
        with self._masked(self._everywhere):
            self[counter] += bits.intrinsic("ctpop")
        return tickets

    def is_raised(self, flag: str) -> Lanes:
        """Whether another thread has set the first word of an array."""
        address = self.builder.extract_element(self.word(flag).value, _INT32(0))
        pointer = self.builder.inttoptr(address, _INT64.as_pointer())
        return self._spread(self.builder, self.builder.load_atomic(pointer, "monotonic", 8)) > 0

    def _addresses(self, array: str, index: Operand) -> ir.Value:
        index = self.lane.like(index)
        offset = (index.to_word() if index.kind == REAL else index) << 3
        pointers = self.lane.vector_of(REAL.as_pointer())
        return self.builder.inttoptr((self.word(array) + offset).value, pointers)

    def _by_address(self, action: str) -> str:
        return f"llvm.masked.{action}.v{self.lane.width}f64.v{self.lane.width}p0"

    def load(self, array: str, index: Operand) -> Lanes:
        """An element of an array of doubles. The index is not checked."""
        arguments = self._addresses(array, index), _INT32(8), self._active.value
        name, zero = self._by_address("gather"), self.constant(0).value
        return Lanes(self.builder, self.lane.call(name, zero.type, *arguments, zero))

    def store(self, array: str, index: Operand, value: Operand) -> None:
        """Set an element of an array of doubles. The index is not checked."""
        arguments = self._addresses(array, index), _INT32(8), self._active.value
        name = self._by_address("scatter")
        self.lane.call(name, ir.VoidType(), self.constant(value).value, *arguments)
