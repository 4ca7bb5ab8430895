import logging
import os
import sys
import threading
from contextvars import copy_context

import pytest

from bids_prf.core.errors import DataError
from bids_prf.core.messages import captured
from bids_prf.core.parallel import in_processes, lend_cores, side_by_side


def test_no_thread_is_started_unless_cores_are_lent():
    assert side_by_side(lambda _: threading.get_ident(), range(3)) == [threading.get_ident()] * 3


def test_lent_cores_work_at_once_and_lend_no_further():
    meeting = threading.Barrier(2, timeout=20)

    def work(number):
        meeting.wait()
        return number, side_by_side(lambda _: threading.get_ident(), range(3)) == [threading.get_ident()] * 3

    context = copy_context()
    context.run(lend_cores, lambda: 2)
    assert context.run(side_by_side, work, range(4)) == [(number, True) for number in range(4)]


def with_two_cores(*call, may_fork):
    context = copy_context()
    context.run(lend_cores, lambda: 2, may_fork)
    return context.run(*call)


def test_a_users_own_process_is_never_forked():
    assert with_two_cores(in_processes, lambda _: os.getpid(), range(3), may_fork=False) == [os.getpid()] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_copies_of_the_process_hand_back_values_messages_and_errors_in_order():
    def work(number):
        logging.getLogger("bids_prf.any").warning("saw %d", number)
        if number == 5:
            raise DataError("five is wrong")
        return number, os.getpid()

    with captured() as messages:
        numbers, processes = zip(*with_two_cores(in_processes, work, range(4), may_fork=True), strict=True)
    assert numbers == (0, 1, 2, 3) and os.getpid() not in processes
    assert [message.text for message in messages] == [f"saw {number}" for number in numbers]
    with captured() as messages, pytest.raises(DataError, match="five is wrong"):
        with_two_cores(in_processes, work, range(6), may_fork=True)
    assert [message.text for message in messages] == [f"saw {number}" for number in range(6)]
