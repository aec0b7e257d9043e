import numpy as np
import pytest

import symherald as sh
from symherald.patterns import as_pattern, compositions, partitions


@pytest.mark.parametrize(
    "given",
    [
        "2,1",
        "2 1",
        "(2, 1)",
        "[2,1]",
        " [2 1] ",
        "2,1,",
        [2, 1],
        np.array([2, 1], np.uint8),
        (2.0, 1),
    ],
)
def test_spellings_of_one_pattern(given):
    assert as_pattern(given) == (2, 1)
    assert all(type(n) is int for n in as_pattern(given))


@pytest.mark.parametrize(
    "given",
    [
        "",
        "()",
        [],
        "2,-1",
        (2, -1),
        "2.5",
        (1.5,),
        "2,,1",
        "(2,1]",
        "two",
        None,
        (True,),
        [[1, 2]],
        np.ones((2, 2), int),
        {1, 2},
        {1: 2},
        b"21",
        (np.nan,),
        (10**9,),
        (6000, 6000),
        range(10**12),
        "9" * 5000,
    ],
    ids=lambda given: repr(given)[:20],
)
def test_bad_patterns_get_one_short_line(given):
    with pytest.raises(sh.SymheraldError, match="pattern") as caught:
        sh.derive(given)
    assert len(str(caught.value)) < 250
    assert "\n" not in str(caught.value)


def test_enumerations():
    assert list(compositions(2, 3)) == [
        (2, 0, 0),
        (1, 1, 0),
        (1, 0, 1),
        (0, 2, 0),
        (0, 1, 1),
        (0, 0, 2),
    ]
    assert list(partitions(6, 3)) == [(1, 1, 4), (1, 2, 3), (2, 2, 2)]
