"""Sharing compiled work among the cores."""

import itertools
import os
import threading
from collections.abc import Callable


def cores() -> int:
    """The threads to use: the cores open to this process, or fewer if NUMBA_NUM_THREADS says so."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(available or 1, int(wanted) if wanted.isdigit() else 2**16))


def in_threads(run: Callable[[int], None], starts: range, threads: int) -> None:
    """Call ``run`` on each of ``starts``, shared among this thread and ``threads`` − 1 new ones.

    The first error, or Ctrl-C, stops them all and is raised here. They are plain threads, since
    an executor refuses work once the main thread has ended.
    """
    threads = max(1, min(threads, len(starts)))
    failed: list[BaseException] = []

    def work(share: range) -> None:
        try:
            for start in share:
                if not failed:
                    run(start)
        except BaseException as error:
            failed.append(error)

    edges = [len(starts) * k // threads for k in range(threads + 1)]
    first, *others = (starts[low:high] for low, high in itertools.pairwise(edges))
    own, started = [first], []
    try:
        for share in others:
            thread = threading.Thread(target=work, args=(share,))
            try:
                thread.start()
                started.append(thread)
            except RuntimeError:  # The system, or an interpreter that is ending, has no more.
                own.append(share)
        for share in own:
            work(share)
        for thread in started:
            thread.join()
    except BaseException as interruption:
        failed.append(interruption)
        raise
    if failed:
        raise failed[0]
