"""Numba kernels, cached safely when many processes start at once.

Numba's own cache sits beside the source, which may be read-only; it is not locked; and it misses changes
to a kernel that another file's kernel calls. So each kernel gets a folder in the user's cache, named by a
hash of all the source that it can see, which is filled aside and then renamed. A file lock, where there are
locks, only saves the other processes from compiling it too.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

REORDER = {"reassoc", "contract", "nsz"}  # lets sums vectorise, and still propagates NaN


@functools.cache
def cache_root() -> Path | None:
    """The first usable folder of $PARINSEFIEM_CACHE, the user's cache and the temporary folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for name in (
        os.environ.get("PARINSEFIEM_CACHE"),
        f"{user_cache}/parinsefiem",
        f"{tempfile.gettempdir()}/parinsefiem-{os.getuid()}",
    ):
        with contextlib.suppress(OSError):
            if name:
                os.makedirs(name, mode=0o700, exist_ok=True)
                # The cache holds machine code, so another user's folder will not do.
                if os.stat(name).st_uid == os.getuid() and os.access(name, os.W_OK):
                    return Path(name)
    return None


@functools.cache
def _sources(module: str) -> frozenset[str]:
    """The files of a module and of the modules whose kernels it imports."""
    called = {value.__module__ for value in vars(sys.modules[module]).values() if hasattr(value, "py_func")}
    return frozenset({str(sys.modules[module].__file__)}).union(*map(_sources, called - {module}))


@functools.cache
def _fingerprint(module: str) -> str:
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(repr((sys.version, numba.__version__, processor)).encode())
    for name in sorted(_sources(module) | {__file__}):
        digest.update(repr((name, os.stat(name).st_mtime)).encode() + Path(name).read_bytes())
    return digest.hexdigest()[:16]


def inline(function: Callable[..., Any]) -> Any:
    """Mark a helper that is compiled as part of the kernels that call it."""
    return numba.njit(error_model="numpy", fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def kernel(signature: str, reorder: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function on import.

    In the signature, REAL and COMPLEX stand for either precision, and STORED for that or a lower one.
    """
    precisions = (("f4", "c8", "f4"), ("f8", "c16", "f4"), ("f8", "c16", "f8"))
    signatures = sorted(
        {signature.replace("REAL", r).replace("COMPLEX", c).replace("STORED", s) for r, c, s in precisions}
    )
    build = functools.partial(numba.njit, signatures, error_model="numpy", fastmath=reorder and REORDER)

    def build_in(folder: Path, function: Callable[..., Any]) -> Any:
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return build(cache=True)(function)
        finally:
            numba.config.CACHE_DIR = before

    def decorate(function: Callable[..., Any]) -> Any:
        root = cache_root()
        if root is None:
            return build()(function)
        folder = root / f"{function.__name__}-{_fingerprint(function.__module__)}"
        try:
            with contextlib.ExitStack() as held:
                if not folder.exists():
                    with contextlib.suppress(OSError):
                        fcntl.flock(held.enter_context(open(f"{folder}.lock", "w")), fcntl.LOCK_EX)
                if not folder.exists():
                    aside = tempfile.mkdtemp(".partial", folder.name, root)
                    held.callback(shutil.rmtree, aside, ignore_errors=True)
                    compiled = build_in(Path(aside), function)
                    with contextlib.suppress(OSError):  # another process was first
                        os.rename(aside, folder)
                    return compiled
            return build_in(folder, function)
        except Exception:  # a full disk or a damaged entry: the cache is only a convenience
            return build()(function)

    return decorate
