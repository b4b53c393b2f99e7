"""Decorators for the generic kernels, which serve every model and are compiled once per user."""

import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from ssm import progress
from ssm.methods.filtering import problem
from ssm.methods.filtering.gaussian import tolerances, truncation
from ssm.system.stepping import schemes

from . import cache

Function = TypeVar("Function", bound=Callable[..., Any])
_BACKEND = __name__.rsplit(".", 2)[0]

# Kernels allocate nothing, so they can do without reference counts, which cost more than their arithmetic.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It and all that it calls are cached together."""
    dispatcher = _Kernel(function, locals={}, targetoptions={"nopython": True, **_OPTIONS})
    dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def part(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _inner(function)


def inline(function: Function) -> Function:
    """The same, for a small function in an inner loop."""
    return _inner(function, forceinline=True)


def summing(function: Function) -> Function:
    """The same, for a long sum whose terms may be added in any order, and so several at a time."""
    return _inner(function, reorder=True)


def _inner(function: Function, *, forceinline: bool = False, reorder: bool = False) -> Function:
    """Left to itself, numba would optimise and assemble the function once alone, once more for each caller above
    it, and anew for each constant that it is called with. Here only the whole kernel is."""

    @functools.cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", forceinline
        flags.fastmath = {"reassoc", "contract"} if reorder else False
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unassembled(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            return translated(tuple(map(numba.types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    infer_global(function, numba.types.Function(Typing))
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(call)
    return function


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Compiles even under NUMBA_DISABLE_JIT. That is for debugging one's own code, and bare pointers need compiling."""

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
            try:
                return super().compile(sig)
            finally:
                numba.config.DISABLE_JIT = disabled


class _Unassembled(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    """numba's own cache misses changes in other files, writes beside the source, and fails on damage."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def key(self, signature: Any) -> str:
        return f"kernel {self.function.__qualname__} {signature} {source_digest(self.function.__module__)}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (payload := cache.load(self.key(sig))) is None:
            progress.report("compiling, for this first use only")
            return None
        target_context.refresh()
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, data: Any) -> None:
        if not data.library.has_dynamic_globals:
            cache.store(self.key(sig), serialize.dumps(data._reduce()))


@functools.cache
def source_digest(module: str) -> str:
    """Changes with a module's source, or that of any compiled code or constants that it imports."""
    found, pending = {each.__name__ for each in (tolerances, truncation, problem, schemes)}, [module, __name__]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            values = list(vars(sys.modules[name]).values())
            homes = {each.__name__ if inspect.ismodule(each) else getattr(each, "__module__", "") for each in values}
            pending += [home for home in homes if str(home).startswith(_BACKEND)]
    sources = (Path(sys.modules[name].__file__ or "").read_bytes() for name in sorted(found))
    return hashlib.sha256(b"".join(sources)).hexdigest()
