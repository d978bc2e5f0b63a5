"""The row kernels, loaded on first use: a process that only answers questions never needs numba."""

from functools import cache
from types import ModuleType


@cache
def kernels() -> ModuleType:
    from apc_engine.estimation import kernels

    return kernels
