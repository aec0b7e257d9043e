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


FORK_WHILE_OTHERS_HOLD_LOCKS = """
import multiprocessing, threading, time
import symherald as sh
from symherald.numeric.balls import precision

state = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5).loss(0, transmission=0.9)
out, holding, done = sh.herald(state, (1,)), threading.Event(), threading.Event()

def hold():
    with precision(64):
        holding.set()
        done.wait()

def photons():
    return round(sh.herald(state, (1,)).mean_photon_number, 12)

threading.Thread(target=hold, daemon=True).start()
holding.wait()
threading.Thread(target=lambda: out.mean_photon_number, daemon=True).start()
time.sleep(0.2)  # That thread now waits for the precision, within a cached property.
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(photons).get(60))
done.set()
"""


def test_a_fork_inherits_no_lock():
    assert python(FORK_WHILE_OTHERS_HOLD_LOCKS, timeout=120) == "0.9\n"
