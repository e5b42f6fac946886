"""How the numerical kernels are compiled.

numba's cache notices a change only in a kernel's own file. So no kernel may use a kernel or a
constant from another.

Kernels allocate nothing and use no array expressions, which would double the time to compile them.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])


def _is_ours(compiling: event.Event) -> bool:
    module = compiling.data["dispatcher"].py_func.__module__ or ""
    return module.startswith("copulatest.")


class _FirstRunNotice(event.Listener):
    """Says once that a kernel is being compiled. numba tells of none that it finds in its cache."""

    said = False

    def on_start(self, compiling: event.Event) -> None:
        if not self.said and _is_ours(compiling) and sys.stderr:
            self.said = True
            print(
                "copulatest: a first run compiles its code, which takes some seconds.",
                file=sys.stderr,
            )

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", _FirstRunNotice())


def kernel(function: Function, *, reorder_sums: bool = False) -> Function:
    """Compile a serial kernel that releases the GIL, cached on disk where a folder is writable."""
    fastmath = {"reassoc", "nsz"} if reorder_sums else False
    jit = partial(numba.njit, nogil=True, error_model="numpy", fastmath=fastmath)
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # numba found no folder for its cache
        return cast(Function, jit()(function))


def helper(function: Function) -> Function:
    """Let kernels call a function. It gets no entry from Python, which is much of the compiling."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, which lets them use vector instructions."""
    return kernel(function, reorder_sums=True)
