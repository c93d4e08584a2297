"""A kernel as other kernels call it: typed once for each signature, and compiled only within them.

Left to itself, numba optimises a function and makes machine code of it, and does both again in
every caller, at every depth. That would more than double the first start.
"""

from collections.abc import Callable
from typing import Any

from llvmlite.binding import ModuleRef
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.types import unliteral
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from testbed.kernels.structs import without_owner

_IDLE_PASSES = ("inline_closure_likes", "nopython_rewrites", "inline_overloads", "with_lifting")


class _DefinedOnly(ModuleRef):
    """Numba would also set up its passes for every function that is only declared."""

    @property
    def functions(self) -> list[Any]:
        return [function for function in super().functions if not function.is_declaration]


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into its callers."""

    def _optimize_functions(self, module: Any) -> None:
        module.__class__ = _DefinedOnly
        super()._optimize_functions(module)  # type: ignore[misc]

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        """Each is linked once, at the top, and not again at every depth."""
        return [self, *dict.fromkeys(self._linking_libraries)]


class Pipeline(compiler.CompilerBase):
    """Without the passes for closures and array expressions, which kernels do not have."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [x for x in passes.passes if x[0].name() not in _IDLE_PASSES]
        passes.finalize()
        return [passes]


def _holds_arrays(kind: Any) -> bool:
    is_tuple = isinstance(kind, types.BaseTuple)
    return any(map(_holds_arrays, kind)) if is_tuple else isinstance(kind, types.Array)


def _lent(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Without its owner, whom the caller keeps alive. Counting references to it is slow."""
    if isinstance(kind, types.Array):
        return without_owner(context, builder, kind, value)
    members: Any = kind if isinstance(kind, types.BaseTuple) else ()
    for index, member in enumerate(members):
        lent = _lent(context, builder, member, builder.extract_value(value, index))
        value = builder.insert_value(value, lent, index)
    return value


def inner_type(function: Callable, inline: bool) -> Any:
    """The numba type under which kernels see `function`."""
    compiled: dict[tuple, Any] = {}

    def compile_for(arguments: tuple) -> Any:
        # Constants would otherwise each get a compilation of their own.
        arguments = tuple(map(unliteral, arguments))
        if arguments not in compiled:
            flags: Any = compiler.Flags()
            context = cpu_target.target_context
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.nrt, flags.error_model, flags.forceinline = True, "numpy", inline
            library = _Unfinished(context.codegen(), function.__name__)
            compiled[arguments] = compiler.compile_extra(
                cpu_target.typing_context,
                context,
                function,
                arguments,
                None,
                flags,
                {},
                library,
                Pipeline,
            )
        return compiled[arguments]

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple, named: dict) -> Any:
            return None if named else compile_for(arguments).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compile_for(signature.args)
        context.add_linking_libs(result.library.with_callees())
        if not _holds_arrays(signature.return_type):
            values = [_lent(context, builder, *x) for x in zip(signature.args, values, strict=True)]
        return context.call_internal(builder, result.fndesc, signature, values)

    return types.Function(Template)
