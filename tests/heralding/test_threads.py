"""Heralding in several threads at once."""

from tests.tools import python

WINDOWS_BESIDE_CLICKS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import symherald as sh

state = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5).loss(0, transmission=0.9)
detectors = [sh.detect.click(), sh.detect.homodyne((-0.2, 0.3))]

def probability(detector):
    return sh.herald(state, {1: detector}).probability

alone = [probability(detector) for detector in detectors]
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(4) as pool:
    print(list(pool.map(probability, detectors * 100)) == alone * 100)
"""


def test_threads_neither_block_each_other_nor_change_the_results():
    """In a process of its own, so that a deadlock fails this test and no other."""
    assert python(WINDOWS_BESIDE_CLICKS, timeout=120) == "True\n"
