"""Lets a kernel pass a large named tuple on by its address.

Numba passes a tuple as all its fields, and an array as seven or more numbers. For the state of a
search that is hundreds in each call, which makes it slow to compile and to run.
"""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

Fields = TypeVar("Fields")


def by_reference(fields: Fields) -> Fields:
    """A stand-in for a kernel's argument, with the same fields. It must not outlive the call."""
    return fields


class _Reference(types.Type):  # type: ignore[misc]
    """Numba's type for such a stand-in."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        fields = reference.target.fields
        return reference.target[fields.index(name)] if name in fields else None


def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    place = reference.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, place))
    return imputils.impl_ret_borrowed(context, builder, reference.target[place], value)


def _type_of_call(_: Any) -> Any:
    return lambda fields: fields if isinstance(fields, types.NoneType) else _Reference(fields)


def _take_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if isinstance(signature.return_type, types.NoneType):
        return arguments[0]
    return cgutils.alloca_once_value(builder, arguments[0])


type_callable(by_reference)(_type_of_call)
lower_builtin(by_reference, types.Any)(_take_address)
lower_getattr_generic(_Reference)(_read_field)
