"""Named tuples as pointers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from switchlib.jit.decorators import kernel


def by_reference(fields: Any, like: Any = None) -> Any:
    """numba passes a tuple by value, some ten words for each array in it. This is one pointer instead.

    Working out the type is slow, so `like` may be an earlier result whose fields have the same types.
    """
    return _ByReference(fields, _layout(fields) if like is None else like._layout)


class _Layout(NamedTuple):
    """How compiled code holds the named tuples of one type."""

    kind: "_Reference"
    size: int  # bytes
    lay_out: Callable[[Any, int], None]  # writes a tuple at an address


def _layout(fields: Any) -> _Layout:
    target = numba.typeof(fields)
    lay_out = _lay_out.compile((target, numba.uintp))
    context = cpu_target.target_context
    return _Layout(_Reference(target), context.get_abi_sizeof(context.get_value_type(target)), lay_out)


class _ByReference:
    """A named tuple whose fields never change, though the arrays in them may, and its compiled form."""

    def __init__(self, fields: Any, layout: _Layout) -> None:
        self._tuple = fields  # keeps the arrays alive
        self._layout = layout
        self._numba_type_ = layout.kind  # numba's dispatcher looks for this name
        self._memory = np.empty(layout.size, np.uint8)
        self._address = self._memory.ctypes.data
        layout.lay_out(fields, self._address)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tuple, name)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()

    def field(self, name: str) -> tuple[int, Any]:
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@extending.intrinsic
def _store(_: Any, fields: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[0], builder.inttoptr(args[1], args[0].type.as_pointer()))
        return context.get_dummy_value()

    return numba.void(fields, numba.uintp), generate


@kernel
def _lay_out(fields: Any, address: int) -> None:
    _store(fields, address)  # type: ignore[call-arg]


@extending.register_model(_Reference)
class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, models: Any, kind: _Reference) -> None:
        super().__init__(models, kind, models.lookup(kind.target).get_value_type().as_pointer())


@extending.unbox(_Reference)
def _unbox(kind: _Reference, wrapper: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(wrapper, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), c.context.get_value_type(kind))
    c.pyapi.decref(address)
    return extending.NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name)[1] if name in kind.target.fields else None


@extending.lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    position, field = kind.field(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    if isinstance(field, _Reference):
        return address
    value = builder.load(address)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so loops read it once
    if isinstance(field, types.Array):  # its reference count ended with `_lay_out`
        count = context.data_model_manager[field].get_field_position("meminfo")
        return builder.insert_value(value, value.type.elements[count](None), count)
    if context.data_model_manager[field].contains_nrt_meminfo():
        raise TypeError(f"A field must be a number, an array or a named tuple, but {name} is {field}.")
    return value
