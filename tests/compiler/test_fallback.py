"""With any hook into numba taken away, there is one warning, no cache, and the right numbers."""

import os
import sys

import numba
import pytest
from numba.core import caching, serialize
from numba.core.base import BaseContext
from numba.core.bytecode import FunctionIdentity
from numba.core.codegen import CPUCodegen
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher

import symherald.compiler
from symherald.compiler import dispatchers, jit
from tests.tools import python

OVERRIDDEN = [
    (ours.__base__, name) for ours, names in dispatchers.OVERRIDES.items() for name in names
]
CALLED = [
    (BaseContext, "subtarget"),
    (BaseContext, "insert_user_function"),
    (CompileResult, "_reduce"),
    (CompileResult, "_rebuild"),
    (CPUCodegen, "magic_tuple"),
    (caching, "CompileResultCacheImpl"),
    (serialize, "dumps"),
    (numba.config, "SLP_VECTORIZE"),
]


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def assert_falls_back(reason):
    with pytest.warns(RuntimeWarning, match=f"does not fit numba .*{reason}") as caught:
        assert jit._choose_compiler() is jit._stock
    assert len(caught) == 1


def test_the_hooks_fit_this_numba_with_an_empty_cache_and_a_full_one():
    assert (
        jit._compile
        is jit._choose_compiler()
        is jit._choose_compiler()
        is dispatchers.EntryDispatcher
    )


@pytest.mark.parametrize(("owner", "name"), OVERRIDDEN + CALLED)
def test_a_missing_hook_is_noticed(owner, name, monkeypatch):
    for holder in getattr(owner, "__mro__", [owner]):
        if name in vars(holder):
            monkeypatch.delattr(holder, name)
    assert_falls_back("")


def test_a_moved_module_is_noticed(monkeypatch):
    monkeypatch.delattr(symherald.compiler, "dispatchers")
    monkeypatch.delitem(sys.modules, dispatchers.__name__)
    monkeypatch.setitem(sys.modules, "numba.core.registry", None)
    assert_falls_back("numba.core.registry")


def test_a_cache_that_numba_no_longer_asks_is_noticed(monkeypatch):
    compile_ = CPUDispatcher.compile

    def without_cache(self, signature):
        ours, self._cache = self._cache, caching.NullCache()
        try:
            return compile_(self, signature)
        finally:
            self._cache = ours

    monkeypatch.setattr(CPUDispatcher, "compile", without_cache)
    assert_falls_back("cache is passed over")


def test_functions_named_otherwise_are_noticed_also_when_loaded(monkeypatch):
    identify = FunctionIdentity.from_function

    def by_plain_name(function):
        identity = identify(function)
        identity.func_qualname = function.__name__
        return identity

    monkeypatch.setattr(FunctionIdentity, "from_function", by_plain_name)
    assert_falls_back("functions are not named")
    assert_falls_back("functions are not named")


RECORDS_NAMED_OTHERWISE = """
import warnings
import numba, numpy as np
import symherald as sh

numba.types.Record.mangling_args = property(lambda self: ("Record", (id(self) % 10**9,)))
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    one = sh.kernel((2, 2))([0.3, 0.1j], [[0.5, 0.2j], [0.2j, -0.4]])
    wide = sh.coefficients((60,), [9.0], [[-1.0]])
assert abs(one[0] + 0.06080858) < 1e-8 and abs(wide[30] + 0.37985972) < 1e-8
print(*(warning.message for warning in caught), sep="\\n")
"""


def test_the_stock_compiler_gives_the_right_numbers_and_caches_none_of_them(tmp_path):
    output = python(RECORDS_NAMED_OTHERWISE, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})
    (warning,) = output.splitlines()
    assert "records are not named" in warning
    assert {path.name.partition(".")[0] for path in tmp_path.glob("*/*")} == {"dispatchers"}
