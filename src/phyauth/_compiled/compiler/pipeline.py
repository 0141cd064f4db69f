"""From an entry point to an object file that needs nothing but the C library.

Numba types each kernel and translates it for LLVM. It would also optimise and build each one together with
all that it calls, once for every level of the tree. Here that is done once, for the entry point.
"""

# mypy: disable-error-code="misc, untyped-decorator"

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, get_type_hints

import llvmlite.binding as llvm
from numba import types
from numba.core import cgutils, compiler, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.cpu import FastMathOptions
from numba.core.imputils import lower_constant
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, models, register_model

from phyauth._compiled import fortran, lanes, machine
from phyauth._compiled.compiler import arrays, vectors
from phyauth._compiled.compiler.records import PointerModel, StructType, type_of
from phyauth._compiled.jit import KERNELS, Kind

# Every flag except those that assume there is no NaN or infinity, which would undo the checks.
_FAST_MATH = {"contract", "reassoc", "nsz"}
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


def object_code(function: Callable[..., None], kinds: Sequence[Kind], unused: tuple[type, ...]) -> bytes:
    with global_compiler_lock, _remembering_signatures():
        cpu_target.target_context.refresh()
        (typing := cpu_target.typing_context).refresh()
        for each in KERNELS:
            _introduce(each, _KernelType(each))
        for name in ("spread", "load", "store", "total", "nearest", "below"):
            _introduce(getattr(lanes, name), typing.resolve_value_type(getattr(vectors, name)))
        _introduce(fortran.call, typing.resolve_value_type(arrays.call))
        entry = _translated(function, tuple(type_of(kind, unused) for kind in kinds))
        if entry.signature.return_type != types.none:
            raise TypeError(f"{function.__name__} is an entry point, and must return nothing")
        return _built(_linked(entry.library), entry.fndesc.llvm_func_name)


@contextmanager
def _remembering_signatures() -> Iterator[None]:
    """Numba searches all of NumPy for what `+` means, several times at each one that it meets."""
    resolve = types.Function.get_call_type
    known = cache(lambda function, context, arguments: resolve(function, context, arguments, {}))
    types.Function.get_call_type = lambda function, context, arguments, named: (
        resolve(function, context, arguments, named) if named else known(function, context, tuple(arguments))
    )
    try:
        yield
    finally:
        types.Function.get_call_type = resolve


@cache
def _introduce(function: Callable[..., Any], kind: Any) -> None:
    cpu_target.typing_context.insert_global(function, kind)


class _KernelType(types.Callable):
    """A call is resolved when it is compiled, for the types of its arguments and not for their values."""

    def __init__(self, function: Callable[..., Any], *bound: StructType) -> None:
        self.function, self.bound = function, bound
        super().__init__(f"{function.__module__}.{function.__qualname__}{bound}")

    def get_call_type(self, context: Any, arguments: Any, _: Any) -> Any:
        arguments = *self.bound, *map(types.unliteral, arguments)
        if arguments and getattr(arguments[0], "is_unused", False):
            return _left_out(self.function, arguments)
        signature = _translated(self.function, arguments).signature
        return signature.replace(args=signature.args[1:], recvr=self.bound[0]) if self.bound else signature

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, _: Any) -> Any:
        return self.function


class _MethodType(_KernelType):
    pass


register_model(_KernelType)(models.OpaqueModel)
register_model(_MethodType)(PointerModel)
lower_constant(_KernelType)(lambda context, *_: context.get_dummy_value())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        if name in kind.fields:
            return kind.fields[name][1]
        return _MethodType(getattr(kind.record, name), kind) if hasattr(kind.record, name) else None


class _Source:
    """Stands in for one of Numba's libraries, and only keeps a kernel's text and what that calls."""

    def __init__(self, name: str) -> None:
        self.name, self.text, self.callees = name, "", list[Any]()
        self.recorded_timings, self._reload_init = None, set[Any]()

    def create_ir_module(self, name: str) -> Any:
        return cpu_target.target_context.create_module(name)

    def add_ir_module(self, module: Any) -> None:
        self.text = str(module)

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = PassManager("kernel")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]


@cache
def _translated(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.fastmath = False, "numpy", FastMathOptions(_FAST_MATH)
    contexts, source = (cpu_target.typing_context, cpu_target.target_context), _Source(function.__name__)
    found = _Compiler(*contexts, source, arguments, None, flags, {}).compile_extra(function)
    contexts[1].insert_user_function(function, found.fndesc, [source])
    return found


@cache
def _left_out(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The signature of a kernel that is not compiled. A call to it fails."""

    def fail(context: Any, builder: Any, *_: Any) -> Any:
        with builder.if_then(cgutils.true_bit):
            context.call_conv.return_user_exc(builder, RuntimeError)
        return context.get_constant_null(result)

    result = type_of(get_type_hints(function)["return"])
    cpu_target.target_context.insert_func_defn([(fail, function, arguments)])
    return result(*arguments)


def _linked(entry: _Source) -> Any:
    module, libraries = llvm.parse_assembly(entry.text), [entry]
    for library in libraries:
        libraries += [
            each for each in dict.fromkeys(getattr(library, "callees", ())) if each not in libraries
        ]
    for library in libraries[1:]:
        if isinstance(library, _Source):
            module.link_in(llvm.parse_assembly(library.text))
    for library in libraries[:0:-1]:
        if not isinstance(library, _Source):
            module.link_in(library._get_module_for_linking(), preserve=True)
    return module


def _built(module: Any, entry: str) -> bytes:
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != entry:
            each.linkage = "internal"
    module.get_function(entry).name, target = machine.ENTRY, machine.target()
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_vectorization, options.slp_vectorization = True, False
    builder = llvm.create_pass_builder(target, options)
    builder.getModulePassManager().run(module, builder)
    for each in module.functions:
        if each.is_declaration and each.name.lower().lstrip("_").startswith(("numba", "nrt", "py")):
            raise TypeError(f"A kernel needs {each.name}, which only Numba has")
    return bytes(target.emit_object(module))
