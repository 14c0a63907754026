"""A number in every SIMD lane. Arithmetic on it writes LLVM vector instructions.

Kernels are traced, not auto-vectorised: running Python code on `Lanes` records it. Every model
is therefore vectorised, and every lane runs the same instructions, so that a path's numbers do
not depend on the lane it ran in.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

from llvmlite import ir

WIDTH = 16  # two AVX-512 registers or four of AVX2: enough to hide the latency of each
WIDEST = 32  # for a kernel whose few variables still fit in the registers

REAL, WORD, MASK = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_INDEX = ir.IntType(32)

Operand: TypeAlias = "Lanes | float"


@lru_cache(maxsize=1024)
def _constant(kind: ir.Type, width: int, value: float) -> ir.Constant:
    number = float(value) if kind == REAL else int(value)
    single = ir.Constant(kind, number)
    return ir.Constant(ir.VectorType(kind, width), [single] * width) if width else single


def _operator(real: str | None, word: str | None, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Lanes, other: Operand) -> Lanes:
        self = self.beside(other)
        pair = (self.value, self.like(other).value)
        left, right = reversed(pair) if reflected else pair
        if self.kind == REAL:
            # Contraction only: the other fast-math licences break infinities and bit tricks.
            return self._new(getattr(self.builder, str(real))(left, right, flags=["contract"]))
        return self._new(getattr(self.builder, str(word))(left, right))

    return method


def _comparison(symbol: str) -> Callable[..., Any]:
    def method(self: Lanes, other: Operand) -> Lanes:
        self = self.beside(other)
        compare = self.builder.fcmp_ordered if self.kind == REAL else self.builder.icmp_signed
        return self._new(compare(symbol, self.value, self.like(other).value))

    return method


class Lanes:
    """Doubles, 64-bit words or truth values, one a lane. Comparisons with NaN are false.

    With width 0 it is a single one, which spreads over the lanes of any that it meets.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.kind = getattr(value.type, "element", value.type)
        self.width = getattr(value.type, "count", 0)

    def _new(self, value: ir.Value) -> Lanes:
        return Lanes(self.builder, value)

    def like(self, other: Operand, kind: ir.Type | None = None) -> Lanes:
        """`other` in every lane, if it is a single number."""
        if isinstance(other, Lanes):
            return other.spread(self.width)
        return self._new(_constant(kind or self.kind, self.width, other))

    def spread(self, width: int) -> Lanes:
        """This in every lane, if it is a single number."""
        if self.width or not width:
            return self
        empty = ir.Constant(ir.VectorType(self.kind, width), ir.Undefined)
        first = self.builder.insert_element(empty, self.value, _INDEX(0))
        return self._new(first).shuffled([0] * width)

    def beside(self, *others: Operand) -> Lanes:
        """This, as wide as the others."""
        return self.spread(max(getattr(other, "width", 0) for other in others))

    def shuffled(self, lanes: Sequence[int], fill: float = 0) -> Lanes:
        """These lanes, in this order. One that does not exist holds `fill`."""
        picks = [lane if 0 <= lane < self.width else self.width for lane in lanes]
        order = ir.Constant(ir.VectorType(_INDEX, len(picks)), picks)
        return self._new(self.builder.shuffle_vector(self.value, self.like(fill).value, order))

    def in_lane(self, lane: int) -> Lanes:
        """The single number in one lane."""
        return self._new(self.builder.extract_element(self.value, _INDEX(lane % self.width)))

    def folded(self, join: Callable[[Lanes, Lanes], Lanes]) -> Lanes:
        """All lanes joined into a single number, by halves."""
        if self.width == 1:
            return self.in_lane(0)
        half = self.width // 2
        return join(self.shuffled(range(half)), self.shuffled(range(half, 2 * half))).folded(join)

    def vector_of(self, kind: ir.Type) -> ir.Type:
        """The type that has one of this kind in each lane."""
        return ir.VectorType(kind, self.width) if self.width else kind

    def call(self, name: str, returns: ir.Type, *arguments: ir.Value) -> ir.Value:
        """Call an LLVM intrinsic or a function of the C library."""
        module = self.builder.module
        signature = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.builder.call(function, arguments)

    def intrinsic(self, name: str, *others: Operand) -> Lanes:
        """An LLVM intrinsic, lane by lane."""
        suffix = f"v{self.width}" * bool(self.width) + ("f64" if self.kind == REAL else "i64")
        values = [self.value, *(self.like(other).value for other in others)]
        return self._new(self.call(f"llvm.{name}.{suffix}", self.value.type, *values))

    def each(self, name: str) -> Lanes:
        """A function of the C library, called for one lane after another."""
        result = self.value
        for lane in map(_INDEX, range(self.width)):
            value = self.call(name, REAL, self.builder.extract_element(self.value, lane))
            result = self.builder.insert_element(result, value, lane)
        return self._new(result)

    def select(self, yes: Operand, no: Operand) -> Lanes:
        """`yes` where this mask holds, else `no`."""
        kind = next((side.kind for side in (yes, no) if isinstance(side, Lanes)), REAL)
        sides = (self.beside(yes, no).like(side, kind).value for side in (yes, no))
        return self._new(self.builder.select(self.value, *sides))

    def packed(self) -> ir.Value:
        """This mask as one integer, a bit a lane."""
        return self.builder.bitcast(self.value, ir.IntType(self.width))

    def reinterpret(self) -> Lanes:
        """The bits of doubles as words, or of words as doubles."""
        other = self.vector_of(WORD if self.kind == REAL else REAL)
        return self._new(self.builder.bitcast(self.value, other))

    def to_word(self) -> Lanes:
        """Whole numbers from 0 to 2^52 as words. AVX2 has no instruction for this."""
        return (self + 2.0**52).reinterpret() & (2**52 - 1)

    def to_real(self) -> Lanes:
        """Words from 0 to 2^52 as doubles."""
        return (self | (0x433 << 52)).reinterpret() - 2.0**52

    def rotate(self, bits: int) -> Lanes:
        """Words rotated to the left."""
        return self.intrinsic("fshl", self, bits)

    def sqrt(self) -> Lanes:
        """The square root."""
        return self.intrinsic("sqrt")

    def at_most(self, limit: Operand) -> Lanes:
        """The smaller of the two; this one if either is NaN."""
        return (self > limit).select(limit, self)

    def at_least(self, limit: Operand) -> Lanes:
        """The larger of the two; this one if either is NaN."""
        return (self < limit).select(limit, self)

    def is_finite(self) -> Lanes:
        """Neither infinite nor NaN."""
        return abs(self) < float("inf")

    def __abs__(self) -> Lanes:
        return self.intrinsic("fabs")

    def __neg__(self) -> Lanes:
        return self._new(self.builder.fneg(self.value))

    def __invert__(self) -> Lanes:
        return self ^ (1 if self.kind == MASK else -1)

    def __bool__(self) -> bool:
        raise TypeError("Lanes have no single truth value: use Program.where or Lanes.select.")

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__ = _operator("fsub", "sub")
    __rsub__ = _operator("fsub", "sub", reflected=True)
    __truediv__ = _operator("fdiv", None)
    __rtruediv__ = _operator("fdiv", None, reflected=True)
    __and__ = _operator(None, "and_")
    __or__ = _operator(None, "or_")
    __xor__ = _operator(None, "xor")
    __lshift__ = _operator(None, "shl")
    __rlshift__ = _operator(None, "shl", reflected=True)
    __rshift__ = _operator(None, "lshr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")
