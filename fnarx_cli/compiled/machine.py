"""Turns LLVM's assembly into machine code for this processor, and loads such code into the process."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import binding


@dataclass(frozen=True)
class MachineCode:
    """A function at an address, which lasts as long as this object."""

    address: int
    engine: Any


@cache
def processor() -> tuple[str, str]:
    """Its name and its features, as LLVM spells them."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features of every processor
        features = ""
    return binding.get_host_cpu_name(), features


def object_file(*assemblies: str, level: int = 2) -> bytes:
    """Of these modules together. ``level`` is that of a compiler's ``-O``, for the choice of instructions alone."""
    machine, module, *others = _target_machine(level), *map(binding.parse_assembly, assemblies)
    for other in others:
        module.link_in(other)
    return bytes(machine.emit_object(module))


def load_function(code: bytes, name: str) -> MachineCode:
    """From an object file."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return MachineCode(engine.get_function_address(name), engine)


def _target_machine(level: int = 2) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(*processor(), opt=level, jit=True)
