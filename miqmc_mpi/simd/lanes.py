"""Numba types that hold one number per SIMD lane, in double or single precision, and the operations on them.

They compile to LLVM's vector types. Explicit vectors keep temporaries in registers and do not depend on the loop
vectoriser. No operation mixes lanes or is reordered, so a sample's bits do not depend on the samples beside it.

Inside a kernel, lanes have the operators ``+ - * /`` and these functions. A scalar argument goes to every lane.

- ``load(array, index)`` is ``array[index, :]``, and ``store(array, index, value)`` sets it, in the array's precision.
  The index is a number or a tuple. Neither checks bounds or wraps negative indices around.
- ``splat(a)`` is `a` as lanes of doubles, and ``single(a)`` is `a` as lanes of singles.
- ``sqrt(a)`` is the square root, ``fma(a, b, c)`` is a * b + c, and ``fnma(a, b, c)`` is c - a * b.
- ``where_less(a, b, x, y)`` is x where a < b, and y elsewhere, also where a or b is NaN.
- ``any_less(a, b)`` is whether a < b in any lane.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .arrays import LANES

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
SINGLES = ir.VectorType(ir.FloatType(), LANES)


class LanesType(types.Type):
    """The Numba type of `LANES` numbers of the Numba type `scalar`, which LLVM holds as the type `vector`."""

    def __init__(self, scalar: Any, vector: Any) -> None:
        self.scalar, self.vector = scalar, vector
        super().__init__(name=f"Lanes({scalar})")


lanes, single_lanes = LanesType(types.float64, DOUBLES), LanesType(types.float32, SINGLES)


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    """The data model by which Numba keeps lanes in one LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def doubles(value: float) -> Any:
    """Return an LLVM constant with this double in every lane."""
    return ir.Constant(DOUBLES, [float(value)] * LANES)


def _convert(context: Any, builder: Any, value: Any, numba_type: Any, wanted: Any) -> Any:
    """Emit the conversion of a scalar, or of lanes of the other precision, to the lanes type `wanted`."""
    if numba_type == wanted:
        return value
    if isinstance(numba_type, LanesType):
        return (builder.fpext if wanted == lanes else builder.fptrunc)(value, wanted.vector)
    scalar = context.cast(builder, value, numba_type, wanted.scalar)
    first = builder.insert_element(ir.Constant(wanted.vector, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def lanewise(emit: Callable[..., Any], returns: Any = None, precision: Any = None) -> Any:
    """Return a function for kernels, made from one that emits LLVM instructions. Scalar arguments go to every lane.

    Parameters
    ----------
    emit : callable
        ``emit(builder, *vectors)`` emits the instructions and returns their result.
    returns : Numba type, optional
        The type of the result, if it is not lanes.
    precision : LanesType, optional
        What the arguments are converted to. By default it is singles only if all lanes among them are singles.
    """

    def typer(typing_context: Any, *arguments: Any) -> Any:
        kind = precision or (single_lanes if single_lanes in arguments and lanes not in arguments else lanes)

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = zip(cgutils.unpack_tuple(builder, packed[0]), arguments, strict=True)
            return emit(builder, *(_convert(context, builder, *value, kind) for value in values))

        return (returns or kind)(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(typer)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name`."""
    vector = vectors[0].type
    signature = ir.FunctionType(vector, [vector] * len(vectors))
    bits = 64 if vector == DOUBLES else 32
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f{bits}")
    return builder.call(function, vectors)


def _any_less(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, ir.IntType(LANES)(0))


splat = lanewise(lambda builder, a: a, precision=lanes)
single = lanewise(lambda builder, a: a, precision=single_lanes)
sqrt = lanewise(lambda builder, a: _call(builder, "sqrt", a))
fma = lanewise(lambda builder, a, b, c: _call(builder, "fmuladd", a, b, c))
fnma = lanewise(lambda builder, a, b, c: _call(builder, "fmuladd", builder.fneg(a), b, c))
where_less = lanewise(lambda builder, a, b, x, y: builder.select(builder.fcmp_ordered("<", a, b), x, y))
any_less = lanewise(_any_less, returns=types.boolean)


def polynomial(coefficients: Sequence[float]) -> Any:
    """Return x -> sum of c[k] x^k by Estrin's scheme, whose products do not wait for each other."""

    def emit(builder: Any, x: Any) -> Any:
        terms = [doubles(c) for c in coefficients]
        while len(terms) > 1:
            pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
            terms = [_call(builder, "fmuladd", p[1], x, p[0]) if len(p) == 2 else p[0] for p in pairs]
            x = builder.fmul(x, x)
        return terms[0]

    return lanewise(emit)


def _define_operator(function: Any, instruction: str) -> None:
    apply = lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))

    @overload(function)
    def on_lanes(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if isinstance(a, LanesType) or isinstance(b, LanesType) else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _lanes_type_of(array: Any) -> Any:
    return single_lanes if array.dtype == types.float32 else lanes


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        positions = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        positions = [(values[1], index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in positions]
    indices.append(context.get_constant(types.intp, 0))
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices, boundscheck=False)
    return builder.bitcast(pointer, _lanes_type_of(array_type).vector.as_pointer())


def _load(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=4)

    return _lanes_type_of(array)(array, index), generate


def _store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _convert(context, builder, values[2], value, _lanes_type_of(array))
        builder.store(vector, _row_pointer(context, builder, signature, values), align=4)

    return types.void(array, index, value), generate


load = intrinsic(_load)
store = intrinsic(_store)
