import inspect
import runpy

import numba.core.caching
import numpy as np
import pytest

from trackfit.base.jit import compiled


def total(values):
    return values.sum()


def test_code_compiles_where_no_cache_can_be_written(monkeypatch):
    def read_only(self):
        raise PermissionError

    assert compiled(total).stats.cache_path is not None
    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", read_only)
    uncached = compiled(total)
    assert uncached.stats.cache_path is None
    assert uncached(np.arange(4.0)) == 6


def next_one(value):
    return value + 1


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_loaded_from_cache():
    function = compiled(next_one)
    assert function(1) == 2
    return bool(function.stats.cache_hits)


DAMAGES = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "garbage": lambda content: bytes(range(256)),
}


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(cache, suffix):
    assert not is_loaded_from_cache()
    (file,) = cache.rglob(f"*{suffix}")
    for name, damage in DAMAGES.items():
        file.write_bytes(damage(file.read_bytes()))
        assert not is_loaded_from_cache(), name
        assert is_loaded_from_cache(), name


def test_damage_that_leaves_the_file_readable_is_noticed(cache):
    assert not is_loaded_from_cache()
    (file,) = cache.rglob("*.nbc")
    file.write_bytes(file.read_bytes().replace(b"missing Environment", b"MISSING Environment"))
    assert not is_loaded_from_cache()


def test_a_full_disk_costs_only_the_cache(cache, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_save_data", full)
    assert not is_loaded_from_cache()
    assert not list(cache.rglob("*.nbi"))


@pytest.mark.parametrize("name", ["CompileResultCacheImpl", "FunctionCache"])
def test_numbas_own_cache_serves_if_its_private_classes_are_renamed(cache, monkeypatch, name):
    monkeypatch.delattr(numba.core.caching, name)
    fallback = runpy.run_path(inspect.getfile(compiled))["compiled"]
    first, second = fallback(next_one), fallback(next_one)
    assert (first(1), second(1), bool(second.stats.cache_hits)) == (2, 2, True)
