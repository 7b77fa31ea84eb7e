"""From LLVM IR to a function that ctypes can call, compiled for this processor."""

import ctypes
import functools
import threading
from collections.abc import Callable

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)
_compiling = threading.Lock()


@functools.cache
def _host_features() -> dict[str, bool]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return dict(llvm.get_host_cpu_features())
    except RuntimeError:  # some ARM systems do not say
        return {}


def host_lanes() -> int:
    """How many doubles the widest vector of this processor holds."""
    features = _host_features()
    return 8 if features.get("avx512f") else 4 if features.get("avx") else 2


@functools.cache
def _keep_freed_memory() -> None:
    """glibc gives freed memory back to the system at once, until it has seen a large block freed.

    A filter would spend a tenth of its time having the same pages mapped again.
    """
    np.empty(2**21)


def aligned_zeros(count: int) -> NDArray[np.float64]:
    """Memory for a kernel, starting on a cache line."""
    return _aligned(np.zeros(max(count, 1) + 8))


def aligned_empty(count: int) -> NDArray[np.float64]:
    return _aligned(np.empty(count + 8))


def _aligned(memory: NDArray[np.float64]) -> NDArray[np.float64]:
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + len(memory) - 8]


class NativeFunction:
    """The function `run` of a module, or another by name. Calls release the GIL."""

    def __init__(self, source: str, vectorise_loops: bool) -> None:
        _keep_freed_memory()
        features = ",".join(("+" if on else "-") + name for name, on in _host_features().items())
        with _compiling:
            target = llvm.Target.from_triple(llvm.get_process_triple())
            machine = target.create_target_machine(llvm.get_host_cpu_name(), features, opt=2, jit=True)
            module = llvm.parse_assembly(source)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            _optimise(module, machine, vectorise_loops)
            self._engine = llvm.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
        self._functions: dict[str, Callable[..., None]] = {}

    def __call__(self, *addresses: int, name: str = "run") -> None:
        if name not in self._functions:
            with _compiling:
                self._functions[name] = _SIGNATURE(self._engine.get_function_address(name))
        self._functions[name](*addresses)


def _optimise(module: llvm.ModuleRef, machine: llvm.TargetMachine, vectorise_loops: bool) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_interleaving = options.slp_vectorization = False
    options.loop_vectorization = vectorise_loops
    builder = llvm.create_pass_builder(machine, options)
    if vectorise_loops:
        passes = builder.getModulePassManager()
    else:
        # The code is already hoisted, fused and vectorised; the full pipeline would only add compile time.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
    passes.run(module, builder)
