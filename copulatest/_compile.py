"""How the numerical kernels are compiled.

numba's cache notices a change only in a kernel's own file. So no kernel may use a kernel or a
constant from another.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function, *, reorder_sums: bool = False) -> Function:
    """Compile a serial kernel that releases the GIL, cached on disk where a folder is writable."""
    fastmath = {"reassoc", "nsz"} if reorder_sums else False
    jit = partial(numba.njit, nogil=True, error_model="numpy", fastmath=fastmath)
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # numba found no folder for its cache
        return cast(Function, jit()(function))


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, which lets them use vector instructions."""
    return kernel(function, reorder_sums=True)
