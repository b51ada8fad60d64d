"""numba's cache of compiled kernels, made safe: it never runs stale code, and its failure never stops the program.

numba watches only a kernel's own file, though it inlines the kernels and freezes the constants of others.
"""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from rtlocator.model.release import VERSION

_PACKAGE = f"{__package__}."
_CONSTANTS = (int, float, complex, str, bytes)

before_compiling: list[Callable[[], None]] = []
"""Each is called once, before the first kernel that the cache does not have."""

log = logging.getLogger(__name__)


@functools.cache
def install() -> None:
    """Every package that holds kernels calls this in its `__init__`. Other programs' kernels are left as they are."""
    try:
        from numba.core.dispatcher import Dispatcher

        enable_caching = Dispatcher.enable_caching
    except (ImportError, AttributeError):
        log.warning("this release of numba keeps compiled kernels in its own way; empty its cache after an upgrade")
        return

    def enable_safe_caching(kernel: Any, *arguments: Any, **options: Any) -> None:
        if (kernel.py_func.__module__ or "").startswith(_PACKAGE):
            kernel._cache = KernelCache(kernel.py_func)
        else:
            enable_caching(kernel, *arguments, **options)

    Dispatcher.enable_caching = enable_safe_caching  # type: ignore[method-assign, assignment]


class KernelCache:
    """Offers what numba's dispatcher asks of a cache. Where numba's private API has changed, nothing is kept."""

    def __init__(self, function: FunctionType) -> None:
        self._function, self._key = function, _key(function.__module__)

    def __getattr__(self, name: str) -> Callable[..., None]:
        """A request that numba has added since does nothing, as with its own stand-in for no cache."""
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *_, **__: None

    @property
    def cache_path(self) -> str | None:
        return None if self._files is None else self._files.cache_path

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        try:
            if self._files is not None and (compiled := self._files.load_overload(*arguments, **options)) is not None:
                return compiled
        except Exception:  # a power cut leaves empty files, and unpickling can raise anything
            self.flush()
        while before_compiling:
            before_compiling.pop()()
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        try:
            if self.cache_path is not None:
                self._remove_outdated(Path(self.cache_path))
                self._files.save_overload(*arguments, **options)
        except Exception as error:
            _say_once(getattr(error, "strerror", None) or type(error).__name__)

    def flush(self) -> None:
        with contextlib.suppress(Exception):
            self._files.flush()

    @functools.cached_property
    def _files(self) -> Any:
        """numba's own cache under names that hold our key, or None."""
        try:
            from numba.core import caching

            files = caching.FunctionCache(self._function)
            # In the names, and not only in the index: a full disk can leave a new index beside old code.
            name = f"{files._impl.filename_base}.{self._key}"
            del files._cache_file  # raises if numba has moved it, and so would go on without our key
            files._cache_file = caching.IndexDataCacheFile(files.cache_path, name, self._key)
        except (RuntimeError, OSError):
            _say_once("no folder for them can be written; set NUMBA_CACHE_DIR")
        except Exception:
            _say_once("this release of numba keeps them in a way that rtlocator does not know")
        else:
            return files
        return None

    def _remove_outdated(self, folder: Path) -> None:
        module = self._function.__module__.rpartition(".")[2]
        for path in folder.glob(f"{module}.*.py{sys.version_info.major}{sys.version_info.minor}*.nb[ic]"):
            if self._key not in path.name:
                path.unlink(missing_ok=True)


@functools.cache
def _key(module_name: str) -> str:
    """Of the release, the module's source, and the constants and kernels that it has imported."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(VERSION.encode())
    with contextlib.suppress(OSError):  # installed without its sources, it changes only with the release
        digest.update(Path(module.__file__ or "").read_bytes())
    for name, value in sorted(vars(module).items()):
        if name.startswith("__"):
            continue
        if home := _home_of_kernels(value):
            digest.update(b"" if home == module_name else _key(home).encode())
        elif _is_constant(value):
            digest.update(repr((name, value)).encode())
        elif type(value).__name__ == "ndarray":
            digest.update(value.tobytes())
    return digest.hexdigest()[:12]


def _home_of_kernels(value: object) -> str | None:
    """Our module that this kernel or intrinsic comes from, or that it is."""
    if isinstance(value, ModuleType):
        home = value.__name__
    elif type(value).__module__.startswith("numba."):
        home = getattr(value, "__module__", "")
    else:
        return None
    return home if home.startswith(_PACKAGE) else None


def _is_constant(value: object) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, _CONSTANTS)


@functools.cache
def _say_once(problem: str) -> None:
    log.warning("compiled kernels cannot be kept, so each start compiles them: %s", problem)
