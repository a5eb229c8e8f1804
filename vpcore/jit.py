"""How every Numba kernel of the project is compiled, and how its machine code is kept."""

import contextlib
import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import overload

from vpcore import VERSION

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_HELPER = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}


class _Files(IndexDataCacheFile):
    """Names each file of machine code by a digest of its signature.

    Numba numbers them, and lists a file in the index before it writes it. After a lost index, a
    failed write or a race between processes, one signature would then get the code of another.
    """

    def save(self, key: Any, data: Any) -> None:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:16]
        name = f"{Path(self._index_name).stem}.{digest}.nbc"
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})


class _Cache(FunctionCache):
    """Numba's cache, under file names that change with our version and source.

    Numba's own files outlive an upgrade, and it unpickles them before it checks their age. Here
    old files are never opened, and any fault in reading or writing costs only a compilation.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stem = f"{self._impl.filename_base}.{_fingerprint(inspect.getfile(function))}"
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self._cache_path, self._stem, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # damage shows as any error of pickle or LLVM
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)
            for file in Path(self._cache_path).glob(f"{self._impl.filename_base}.*.nb[ic]"):
                if not file.name.startswith(self._stem):
                    file.unlink()


@cache
def _fingerprint(source: str) -> str:
    """A digest of all that a kernel's machine code depends on, given the file that defines it."""
    digest = hashlib.sha256(VERSION.encode() + Path(source).read_bytes())
    for name in ("jit.py", "records.py", "simd.py", "blocks.py"):
        digest.update(Path(__file__).with_name(name).read_bytes())
    return digest.hexdigest()[:12]


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would search the compiler's objects again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if some cache folder is writable.

    A kernel may call only `vpcore.simd`, `vpcore.blocks` and the helpers of its own file, as the
    cache watches no others.
    """
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(**_OPTIONS)(function)
    compiled.compile = _without_collecting()(compiled.compile)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A function that kernels call, and that allocates nothing.

    It does not count references to its arrays: the threads would fight over the counters.
    """
    return cast(Function, numba.njit(**_HELPER)(function))


def inlined(function: Function) -> Function:
    """A `helper` so short that a call would cost as much as its work."""
    return cast(Function, numba.njit(**_HELPER, forceinline=True)(function))


def helper_if(count: str) -> Callable[[Function], Function]:
    """A `helper` that is left out of the machine code where its first argument's `count` is 0.

    That saves every other flow the time to compile it.
    """

    def decorate(function: Function) -> Function:
        def nothing(*arguments: Any) -> None:
            pass

        def choose(*arguments: Any) -> Callable[..., Any]:
            first = arguments[0]
            return compiled_call if first.fields[count][0].n else nothing

        def compiled_call(*arguments: Any) -> None:
            compiled(*arguments)

        compiled = helper(function)
        overload(function, jit_options={"_nrt": False}, strict=False)(choose)
        return function

    return decorate
