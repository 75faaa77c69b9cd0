"""How functions are compiled, and how they call out.

This is the one place that reaches into numba's internals. tests/solvers/continuous/test_native.py watches it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Array = np.ndarray[Any, Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def record(**fields: str) -> np.dtype[Any]:
    """For each of numpy's types, such as `i8`, the names of the fields that have it."""
    return np.dtype([(name, kind) for kind, names in fields.items() for name in names.split()], align=True)


class _ForLinking(JITCodeLibrary):
    """numba would optimise each function, with all that it calls, and make machine code that nothing runs.

    This keeps the function as it is, for the entry that links it. Only the variable that numba looks for is loaded.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        variables = [str(each) for each in self._get_module_for_linking().global_variables if "NumbaEnv" in each.name]
        self._final_module = binding.parse_assembly(
            "\n".join([str(self._codegen._create_empty_module(self.name)), *variables])
        )


class _Compiler(Compiler):
    def __init__(self, typing: Any, target: Any, _: None, *rest: Any) -> None:
        super().__init__(typing, target, _ForLinking(target.codegen(), "for linking"), *rest)


class _OnceCompiled(CPUDispatcher):
    """numba would compile a function again for each width of integer and each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = [numba.types.unliteral(kind) for kind in args]
        wide = [numba.int64 if isinstance(kind, numba.types.Integer) else kind for kind in plain]
        return super().get_call_template(tuple(wide), kws)


def inlined(function: Function) -> Function:
    """A compiled function that is too short to be worth a call."""
    return compiled(function, forceinline=True)


def compiled(function: Function, **more: bool) -> Function:
    """For functions that only compiled code calls. Counting references to their arrays would take most of the time."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(
        Function, _OnceCompiled(function, targetoptions=options | more | {"nopython": True}, pipeline_class=_Compiler)
    )


class _Reference(numba.types.Type):
    """The address of a named tuple. numba would otherwise copy all of its arrays' descriptions into every call."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target

    def field(self, name: str) -> Any:
        kind = self.target[self.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, numba.types.BaseNamedTuple) else kind


@register_model(_Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.field(name) if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    return place if isinstance(kind.field(name), _Reference) else builder.load(place)


@intrinsic
def by_reference(_: Any, value: Any) -> Any:
    """Only while the caller runs. It must leave the arrays to `compiled` functions, which count no references."""
    return _Reference(value)(value), lambda context, builder, _, values: cgutils.alloca_once_value(builder, values[0])


@intrinsic
def call_out(_: Any, address: Any, number: Any, pointer: Any) -> Any:
    """Call the C function `int f(int, void *)` at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, anything = ir.IntType(32), ir.IntType(8).as_pointer()
        function = builder.inttoptr(arguments[0], ir.FunctionType(whole, [whole, anything]).as_pointer())
        return builder.call(function, [builder.trunc(arguments[1], whole), builder.inttoptr(arguments[2], anything)])

    return numba.int32(numba.int64, numba.int64, numba.uintp), generate
