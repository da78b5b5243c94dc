import threading

import pytest

from mvarray._backend.threads import in_threads, while_wanted


def test_workers_stop_once_their_caller_has_given_up():
    steps, has_failed = [], threading.Event()

    def work(task):
        if task == 0:
            has_failed.set()
            raise KeyboardInterrupt
        for step in while_wanted(range(2_000)):
            has_failed.wait()
            threading.Event().wait(0.001)
            steps.append(step)

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(work, range(8)))
    assert len(steps) < 2_000
