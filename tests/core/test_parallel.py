import threading
from contextvars import copy_context

from bids_prf.core.parallel import lend_cores, side_by_side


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
