import numba.core.caching
import numpy as np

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
