import numpy as np
import pytest

import symherald as sh
from symherald import arguments

ROW = np.ma.array([0.5, 1.0], mask=[False, True])
VACUUM = sh.GaussianState.vacuum(2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sh.kernel((1, 1))(ROW, np.eye(2)),
        lambda: sh.kernel((1, 1))(ROW + 0j, np.eye(2) + 0j),
        lambda: sh.kernel((1, 1))([ROW, ROW], np.eye(2)),
        lambda: sh.kernel((1, 1)).jacobian([1, 2], ([1, 0], (0, np.ma.masked))),
        lambda: sh.coefficients((1, 1), ROW, np.eye(2), digits=20),
        lambda: sh.targets.fock(ROW),
        lambda: VACUUM.squeeze(0, ROW[1]),
        lambda: VACUUM.displace(0, np.ma.array(1.0, mask=True)),
        lambda: VACUUM.interferometer(np.ma.masked_equal(np.eye(2), 0)),
        lambda: sh.herald(VACUUM, (0,)).wigner(ROW, 0.0),
        lambda: sh.herald(VACUUM, (0,)).fidelity(ROW),
        lambda: sh.derive(np.ma.array([1, 2], mask=[False, True])),
    ],
)
def test_masked_entries_are_never_read(call):
    with pytest.raises(sh.SymheraldError, match="masked"):
        call()


def test_a_mask_that_hides_nothing_is_no_obstacle():
    assert arguments.finite("x", np.ma.array([1, 2], mask=False)).tolist() == [1, 2]


def test_a_list_that_holds_itself_is_refused():
    endless = []
    endless.append(endless)
    with pytest.raises(sh.SymheraldError, match="numbers only"):
        arguments.numeric("x", endless)


@pytest.mark.parametrize("value", [True, "1", None, np.nan, complex(1, np.inf), 10**400, [1.0]])
def test_what_is_no_finite_number_is_refused(value):
    with pytest.raises(sh.SymheraldError):
        arguments.scalar("x", value)
