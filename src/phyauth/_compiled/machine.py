"""This processor, and machine code for it in memory."""

from functools import cache
from typing import Any

import llvmlite.binding as llvm

ENTRY = "entry"  # the one symbol that an object file exports

_engines: list[Any] = []  # which own the code


@cache
def processor() -> tuple[str, str]:
    """Its name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        return llvm.get_host_cpu_name(), ""


def target() -> Any:
    name, features = processor()
    family = llvm.Target.from_triple(llvm.get_process_triple())
    placing = "static" if family.name.startswith("x86") else "pic" if "ppc" in family.name else "default"
    return family.create_target_machine(name, features, reloc=placing, codemodel="jitdefault", jit=True)


def load(code: bytes) -> int:
    """The address of an object file's entry."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))
