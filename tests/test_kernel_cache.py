"""On two small kernel modules of its own, since the real ones take half a minute to compile."""

import errno
import importlib
import re
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching
from numba.core.dispatcher import Dispatcher

import rtlocator
from rtlocator import kernel_cache

SOURCES = {
    "trial_limits": "GAIN = 10\n",
    "trial_inner": "from numba import njit\n@njit(cache=True)\ndef inner(x):\n    return x + 1\n",
    "trial_outer": (
        "from numba import njit\nfrom rtlocator.trial_inner import inner\nfrom rtlocator.trial_limits import GAIN\n"
        "@njit(cache=True)\ndef outer(x):\n    return GAIN * inner(x)\n"
    ),
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports the kernels afresh, as a new process would. Gives outer(1), and whether anything was compiled."""
    kernel_cache.install()
    monkeypatch.setattr(rtlocator, "__path__", [*rtlocator.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(**edits):
        for name, text in (SOURCES | edits).items():
            (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        kernel_cache._key.cache_clear()
        compiled = []
        monkeypatch.setattr(kernel_cache, "before_compiling", [lambda: compiled.append(True)])
        try:
            return importlib.import_module("rtlocator.trial_outer").outer(1), bool(compiled)
        finally:
            for name in SOURCES:
                sys.modules.pop(f"rtlocator.{name}", None)
                vars(rtlocator).pop(name, None)

    return run


def test_only_a_change_that_reaches_a_kernel_compiles_it_again(start, tmp_path, monkeypatch):
    assert [start(), start()] == [(20, True), (20, False)]
    assert start(trial_limits="GAIN = 10\nUNUSED = 1\n") == (20, False)
    assert start(trial_inner=SOURCES["trial_inner"].replace("+ 1", "+ 2")) == (30, True)
    assert start(trial_limits="GAIN = 7\n") == (14, True)
    monkeypatch.setattr(kernel_cache, "VERSION", "next")
    assert start(trial_limits="GAIN = 7\n") == (14, True)
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


def test_emptied_files_are_compiled_afresh_and_mended(start, tmp_path):
    start()
    for path in [*tmp_path.rglob("trial_outer*.nbi"), *tmp_path.rglob("trial_inner*.nbc")]:
        path.write_bytes(b"")
    assert [start(), start()] == [(20, True), (20, False)]


@pytest.mark.parametrize(
    ("owner", "method", "number"),
    [
        (caching.IndexDataCacheFile, "_save_data", errno.ENOSPC),
        (caching._CacheLocator, "ensure_cache_path", errno.EROFS),
    ],
    ids=["full", "read-only"],
)
def test_a_disk_that_takes_nothing_stops_nothing_and_revives_no_old_kernel(start, monkeypatch, owner, method, number):
    def refuse(*_):
        raise OSError(number, "refused")

    start()
    monkeypatch.setattr(owner, method, refuse)
    assert [start(trial_limits="GAIN = 7\n") for _ in range(2)] == [(14, True)] * 2


def test_every_package_with_kernels_installs_the_cache():
    root = Path(rtlocator.__file__).parent
    cached = [path for path in root.rglob("*.py") if re.search(r"jit\(.*cache=True", path.read_text())]
    packages = {path.relative_to(root).parts[0] for path in cached}
    assert "dsp" in packages
    assert [
        name for name in packages if "kernel_cache.install()" not in (root / name / "__init__.py").read_text()
    ] == []


def renaming(attribute):
    class Changed(caching.FunctionCache):
        def __getattr__(self, name):
            if name == attribute and sys._getframe(1).f_globals["__name__"].startswith("numba"):
                return self.moved
            raise AttributeError(name)

        def __init__(self, function):
            super().__init__(function)
            self.moved = vars(self).pop(attribute)

    return Changed


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(caching, "FunctionCache"),
        lambda patch: patch.setattr(caching, "FunctionCache", renaming("_impl")),
        lambda patch: patch.setattr(caching, "FunctionCache", renaming("_cache_file")),
        lambda patch: patch.setattr(caching.IndexDataCacheFile, "__init__", lambda self, settings: None),
        lambda patch: [
            patch.setattr(caching.Cache, name, None) for name in ("load_overload", "save_overload", "flush")
        ],
    ],
    ids=["class gone", "_impl moved", "_cache_file moved", "other arguments", "methods gone"],
)
def test_a_numba_whose_cache_differs_compiles_and_runs_no_old_kernel(start, monkeypatch, caplog, change):
    kernel_cache._say_once.cache_clear()
    change(monkeypatch)
    assert [start(), start(trial_limits="GAIN = 7\n")] == [(20, True), (14, True)]
    assert "cannot be kept" in caplog.text


def test_a_dispatcher_that_asks_more_of_its_cache_is_served(start, monkeypatch):
    compile_kernel = Dispatcher.compile

    def compile_after_asking(kernel, signature):
        if isinstance(kernel._cache, kernel_cache.KernelCache):
            kernel._cache.lock()
            assert kernel._cache.load_overload(signature, kernel.targetctx, flags=None) is None
        return compile_kernel(kernel, signature)

    monkeypatch.setattr(Dispatcher, "compile", compile_after_asking)
    assert start() == (20, True)


def test_a_dispatcher_without_the_hook_is_left_alone(monkeypatch, caplog):
    monkeypatch.delattr(Dispatcher, "enable_caching")
    kernel_cache.install.__wrapped__()
    assert "empty its cache" in caplog.text
