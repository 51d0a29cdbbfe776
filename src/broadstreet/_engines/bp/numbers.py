"""The numbers that the kernels compute with: four at a time, and optionally of unbounded range.

A *pack* is four numbers in one vector register. A *wide* number is mantissa × 2^exponent, with the
exponent carried beside it, so a product over 100,000 neighbours cannot underflow. All are
non-negative. `+`, `*` and `/` work on any mix of floats, packs and wide numbers.

An array's type decides what is read from it: floats from float64, wide numbers from complex128
(mantissa + i × exponent). So one kernel, written once, compiles to a fast and to a wide version.
Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_EXPONENT_OF_ZERO = -1e300
_FUSABLE = ("contract",)


class _Number(types.Type):
    def __init__(self, lanes: int, wide: bool) -> None:
        self.lanes, self.wide = lanes, wide
        super().__init__(f"{'wide' if wide else 'float'}x{lanes}")


@register_model(_Number)
class _NumberModel(models.PrimitiveModel):
    def __init__(self, manager: Any, number: _Number) -> None:
        vector = ir.VectorType(_DOUBLE, number.lanes)
        stored = ir.LiteralStructType([vector, vector]) if number.wide else vector
        super().__init__(manager, number, stored)


def _type(lanes: int, wide: bool) -> Any:
    return _Number(lanes, wide) if wide or lanes > 1 else types.float64


def _common(*kinds: Any) -> Any:
    """The narrowest type that holds all of `kinds`."""
    return _type(max(map(_lanes, kinds)), any(map(_is_wide, kinds)))


def _lanes(kind: Any) -> int:
    return getattr(kind, "lanes", 1)


def _is_wide(kind: Any) -> bool:
    return getattr(kind, "wide", False) or getattr(kind, "dtype", None) == types.complex128


class _Value(NamedTuple):
    """A number in LLVM's terms: vectors of mantissas and, if wide, of exponents."""

    mantissa: Any
    exponent: Any = None


class _Emitter:
    """Emits the instructions of each operation."""

    def __init__(self, builder: Any) -> None:
        self.ir = builder

    def unpack(self, value: Any, kind: Any, target: Any) -> _Value:
        """A numba value of type `kind`, converted to the lanes and the range of `target`."""
        if _is_wide(kind):
            parts = [self.ir.extract_value(value, part) for part in range(2)]
        elif isinstance(kind, _Number):
            parts = [value]
        else:
            parts = [self.ir.insert_element(_constant(0.0, 1), value, _INT32(0))]
        number = _Value(*parts)
        if _is_wide(target) and not _is_wide(kind):
            number = self.normalise(number.mantissa, _constant(0.0, _lanes(kind)))
        elif _is_wide(kind) and not _is_wide(target):
            number = _Value(self.ir.fmul(number.mantissa, self.power_of_two(number.exponent)))
        if _lanes(kind) < _lanes(target):
            number = self.shuffle(number, [0] * LANES)
        return number

    def pack(self, number: _Value) -> Any:
        vector = number.mantissa.type
        if number.exponent is not None:
            result = ir.LiteralStructType([vector, vector])(None)
            result = self.ir.insert_value(result, number.mantissa, 0)
            return self.ir.insert_value(result, number.exponent, 1)
        if vector.count == 1:
            return self.ir.extract_element(number.mantissa, _INT32(0))
        return number.mantissa

    def shuffle(self, number: _Value, lanes: list[int]) -> _Value:
        order = ir.VectorType(_INT32, len(lanes))(lanes)
        return _Value(*(self.ir.shuffle_vector(v, v, order) for v in number if v is not None))

    def normalise(self, mantissa: Any, exponent: Any) -> _Value:
        """Bring the mantissa into [1, 2). Zero gets an exponent that loses every comparison."""
        n = mantissa.type.count
        bits = self.ir.bitcast(mantissa, ir.VectorType(_INT64, n))
        biased = self.ir.trunc(self.ir.lshr(bits, _constant(52, n)), ir.VectorType(_INT32, n))
        shift = self.ir.fsub(self.ir.sitofp(biased, mantissa.type), _constant(1023.0, n))
        fraction = self.ir.and_(bits, _constant(2**52 - 1, n))
        unit = self.ir.bitcast(self.ir.or_(fraction, _constant(1023 << 52, n)), mantissa.type)
        positive = self.ir.fcmp_ordered(">", mantissa, _constant(2.3e-308, n))
        return _Value(
            self.ir.select(positive, unit, _constant(0.0, n)),
            self.ir.select(
                positive, self.ir.fadd(exponent, shift), _constant(_EXPONENT_OF_ZERO, n)
            ),
        )

    def power_of_two(self, exponent: Any) -> Any:
        """2^exponent as floats: 0 below their range, and at most 2^1000."""
        n = exponent.type.count
        exponent = self.extreme(">", exponent, _constant(-1023.0, n))
        exponent = self.extreme("<", exponent, _constant(1000.0, n))
        whole = self.ir.sext(
            self.ir.fptosi(exponent, ir.VectorType(_INT32, n)), ir.VectorType(_INT64, n)
        )
        bits = self.ir.shl(self.ir.add(whole, _constant(1023, n)), _constant(52, n))
        return self.ir.bitcast(bits, exponent.type)

    def extreme(self, comparison: str, a: Any, b: Any) -> Any:
        return self.ir.select(self.ir.fcmp_ordered(comparison, a, b), a, b)

    def add(self, a: _Value, b: _Value) -> _Value:
        if a.exponent is None:
            return _Value(self.ir.fadd(a.mantissa, b.mantissa, flags=_FUSABLE))
        top, aligned = self.align(a, b)
        return self.normalise(self.ir.fadd(*aligned), top)

    def align(self, a: _Value, b: _Value) -> tuple[Any, list[Any]]:
        """The larger exponent of two wide numbers, and their mantissas in its terms."""
        top = self.extreme(">", a.exponent, b.exponent)
        shifts = (self.power_of_two(self.ir.fsub(x.exponent, top)) for x in (a, b))
        return top, [self.ir.fmul(x.mantissa, by) for x, by in zip((a, b), shifts, strict=True)]

    def distance(self, a: _Value, b: _Value) -> _Value:
        """|a − b|"""
        if a.exponent is None:
            return _Value(self.absolute(self.ir.fsub(a.mantissa, b.mantissa)))
        top, aligned = self.align(a, b)
        return self.normalise(self.absolute(self.ir.fsub(*aligned)), top)

    def absolute(self, vector: Any) -> Any:
        n = vector.type.count
        bits = self.ir.bitcast(vector, ir.VectorType(_INT64, n))
        return self.ir.bitcast(self.ir.and_(bits, _constant(2**63 - 1, n)), vector.type)

    def multiply(self, a: _Value, b: _Value) -> _Value:
        product = self.ir.fmul(a.mantissa, b.mantissa, flags=_FUSABLE)
        if a.exponent is None:
            return _Value(product)
        return self.normalise(product, self.ir.fadd(a.exponent, b.exponent))

    def divide(self, a: _Value, b: _Value) -> _Value:
        quotient = self.ir.fdiv(a.mantissa, b.mantissa)
        if a.exponent is None:
            return _Value(quotient)
        return self.normalise(quotient, self.ir.fsub(a.exponent, b.exponent))

    def pointers(self, context: Any, kind: Any, array: Any, index: Any, lanes: int) -> list[Any]:
        """Where the number at an index lies: its mantissas and then, if wide, its exponents."""
        data = context.make_array(kind)(context, self.ir, array).data
        first = self.ir.bitcast(self.ir.gep(data, [index]), _DOUBLE.as_pointer())
        vector = ir.VectorType(_DOUBLE, lanes).as_pointer()
        offsets = [0, lanes] if _is_wide(kind) else [0]
        return [self.ir.bitcast(self.ir.gep(first, [_INT64(at)]), vector) for at in offsets]


def _constant(value: float, lanes: int) -> Any:
    return ir.VectorType(_DOUBLE if isinstance(value, float) else _INT64, lanes)([value] * lanes)


def _define_operator(function: Any, emit: Callable[[_Emitter, _Value, _Value], _Value]) -> None:
    @type_callable(function)
    def _typing(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            ours = [isinstance(kind, _Number) for kind in (a, b)]
            return _common(a, b) if all(ours) or (any(ours) and types.float64 in (a, b)) else None

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out, result = _Emitter(builder), signature.return_type
        a, b = (out.unpack(v, kind, result) for v, kind in zip(values, signature.args, strict=True))
        return out.pack(emit(out, a, b))

    for pair in [(_Number, _Number), (_Number, types.Float), (types.Float, _Number)]:
        lower_builtin(function, *pair)(lower)


for _function, _emit in {
    operator.add: _Emitter.add,
    operator.iadd: _Emitter.add,
    operator.mul: _Emitter.multiply,
    operator.imul: _Emitter.multiply,
    operator.truediv: _Emitter.divide,
}.items():
    _define_operator(_function, _emit)


def _reader(lanes: int) -> Any:
    def read(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            out = _Emitter(builder)
            places = out.pointers(context, array, values[0], values[1], lanes)
            return out.pack(_Value(*(builder.load(place, align=8) for place in places)))

        return _type(lanes, _is_wide(array))(array, types.intp), emit

    return intrinsic(read)


def _writer(lanes: int) -> Any:
    def write(typing: Any, array: Any, index: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            out = _Emitter(builder)
            parts = out.unpack(values[2], number, _type(lanes, _is_wide(array)))
            places = out.pointers(context, array, values[0], values[1], lanes)
            for part, place in zip(parts, places, strict=False):
                builder.store(part, place, align=8)
            return context.get_dummy_value()

        return types.none(array, types.intp, number), emit

    return intrinsic(write)


get, put = _reader(1), _writer(1)  # get(array, index); put(array, index, number)
load, store = _reader(LANES), _writer(LANES)  # the same for the pack that begins at index


def _conversion(kind: Any, target: Any, position: int = 0) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out = _Emitter(builder)
        return out.pack(out.unpack(values[position], kind, target))

    return emit


@intrinsic
def like(typing: Any, array: Any, number: Any) -> Any:
    """A number, with the range of an array's numbers."""
    result = _type(_lanes(number), _is_wide(array))
    return result(array, number), _conversion(number, result, position=1)


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """A pack of four copies."""
    result = _type(LANES, _is_wide(number))
    return result(number), _conversion(number, result)


@intrinsic
def as_float(typing: Any, number: Any) -> Any:
    """The nearest float, which may be 0."""
    return types.float64(number), _conversion(number, types.float64)


@intrinsic
def parts(typing: Any, number: Any) -> Any:
    """(m, x) with number = m × 2^x. A float is its own m."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out = _Emitter(builder)
        mantissa, exponent = out.unpack(values[0], number, number)
        pair = [out.pack(_Value(part)) for part in (mantissa, exponent or _constant(0.0, 1))]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(types.float64, 2)(number), emit


@intrinsic
def shifted(typing: Any, number: Any, bits: Any) -> Any:
    """A wide number times 2^bits. A float comes back as it is, so only pass it 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _is_wide(number):
            return values[0]
        out = _Emitter(builder)
        mantissa, exponent = out.unpack(values[0], number, number)
        shift = out.unpack(values[1], types.float64, types.float64).mantissa
        return out.pack(_Value(mantissa, builder.fadd(exponent, shift)))

    return number(number, types.float64), emit


@intrinsic
def total(typing: Any, pack: Any) -> Any:
    """The sum of a pack's four numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out = _Emitter(builder)
        four = out.unpack(values[0], pack, pack)
        two = out.add(out.shuffle(four, [0, 1]), out.shuffle(four, [2, 3]))
        return out.pack(out.add(out.shuffle(two, [0]), out.shuffle(two, [1])))

    return _type(1, _is_wide(pack))(pack), emit


@intrinsic
def where_negative(typing: Any, signs: Any, chosen: Any, other: Any) -> Any:
    """Lane by lane, `chosen` where the float pack `signs` is negative, and `other` elsewhere."""
    result = _common(signs, chosen, other)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out = _Emitter(builder)
        bits = builder.bitcast(values[0], ir.VectorType(_INT64, LANES))
        negative = builder.icmp_signed("<", bits, _constant(0, LANES))
        a, b = out.unpack(values[1], chosen, result), out.unpack(values[2], other, result)
        pairs = zip(a, b, strict=True)
        return out.pack(_Value(*(builder.select(negative, x, y) for x, y in pairs if x)))

    return result(signs, chosen, other), emit


@intrinsic
def distance(typing: Any, a: Any, b: Any) -> Any:
    """|a − b|"""
    result = _common(a, b)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out = _Emitter(builder)
        pair = out.unpack(values[0], a, result), out.unpack(values[1], b, result)
        return out.pack(out.distance(*pair))

    return result(a, b), emit
