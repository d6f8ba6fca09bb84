import threading

import pytest

from carechain.core.solvers.options import Options
from carechain.engines.threads import Background


def idle(thread):
    while not thread.stopped:
        thread.pause()


def test_the_work_ends_with_its_block_and_a_wait_with_its_limit(clock):
    clock.tick, ended = 1, threading.Event()
    with Background(lambda: (idle(thread), ended.set())) as thread:
        thread.start()
        assert not thread.wait_until(lambda: False, Options(time_limit=3))
        assert not ended.is_set()
    assert ended.wait(60)


def test_an_error_in_the_work_reaches_a_wait_and_the_blocks_end():
    with pytest.raises(ZeroDivisionError), Background(lambda: 1 / 0) as thread:
        thread.start()
        with pytest.raises(ZeroDivisionError):
            thread.wait(Options())


def test_an_error_in_the_block_is_not_hidden_by_the_works():
    with pytest.raises(KeyError), Background(lambda: 1 / 0) as thread:
        thread.start()._thread.join()
        raise KeyError
