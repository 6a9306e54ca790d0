"""Passing a NamedTuple of arrays to compiled code as one pointer.

Numba normally flattens a tuple into its members at every call, seven arguments for each array. The search's
state has hundreds of them, which makes the generated code very large and slow to compile. A class marked
`@by_reference` is instead unpacked once, when Python calls a kernel, and its members are read through a
pointer. Compiled code may read such a tuple's members by name, but cannot index, create or return one.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

TupleClass = TypeVar("TupleClass", bound=type)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target  # numba's own type for the tuple
        super().__init__(f"Reference[{target}]")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> Any:
        return "Reference", (self.target,)


def by_reference(cls: TupleClass) -> TupleClass:
    """A decorator for NamedTuple classes."""
    plain_typeof = typeof_impl.dispatch(tuple)
    typeof_impl.register(cls)(lambda value, context: _Reference(plain_typeof(value, context)))
    return cls


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        target = reference.target
        return target[target.fields.index(name)] if name in target.fields else None


@lower_getattr_generic(_Reference)
def _load_member(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    member = builder.load(cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name)))
    # A tuple never changes, so LLVM may move this load out of loops that write to arrays.
    member.set_metadata("invariant.load", builder.module.add_metadata([]))
    return member


@unbox(_Reference)
def _unbox(reference: _Reference, value: Any, unboxer: Any) -> Any:
    builder, native = unboxer.builder, unboxer.unbox(reference.target, value)
    pointer = cgutils.alloca_once_value(builder, native.value)
    # An empty assembly statement hides where the pointer comes from. Otherwise LLVM could move an invariant
    # load above the store that fills the tuple.
    identity = ir.FunctionType(pointer.type, [pointer.type])
    hidden = builder.asm(identity, "", "=r,0,~{memory}", [pointer], side_effect=True)
    return NativeValue(hidden, is_error=native.is_error, cleanup=native.cleanup)
