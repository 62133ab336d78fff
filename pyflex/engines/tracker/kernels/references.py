"""Named tuples of arrays that kernels pass by their address.

Numba passes a tuple by value, at seven words for each array in it. That makes calls slow to run,
and far slower to compile.
"""

from __future__ import annotations

from typing import Any

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        """Short, since each call spells out the types of its arguments."""
        return "Reference", (self._code,)


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        field = reference.target[reference.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    place = reference.target.fields.index(name)
    address, field = cgutils.gep_inbounds(builder, pointer, 0, place), reference.target[place]
    if isinstance(field, types.BaseNamedTuple):
        return address

    def part(*path: int) -> Any:
        """One by one, since LLVM forgets that a value never changes when it splits the load."""
        value = builder.load(cgutils.gep_inbounds(builder, address, 0, *path))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    position = context.data_model_manager[field].get_field_position
    paths = [(position("data"),), *((position("shape"), axis) for axis in range(field.ndim))]
    array = builder.load(address)
    for path in paths:
        array = builder.insert_value(array, part(*path), path)
    return array


@intrinsic  # type: ignore[untyped-decorator]
def address_of(_: Any, target: Any) -> Any:
    """Only to be handed to a `routine`, within which the tuple never changes."""
    return Reference(target)(target), (
        lambda context, builder, signature, values: cgutils.alloca_once_value(builder, values[0])
    )
