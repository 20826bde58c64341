import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from xprgds.samplers._threads import helped_by, share, share_rows


def test_helpers_work_beside_the_caller_and_results_keep_their_order():
    both = threading.Barrier(2, timeout=60)

    def meet(name):
        both.wait()
        return name

    def nested():
        return [meet("outer"), *share([lambda: meet("a"), lambda: meet("b")])]

    with ThreadPoolExecutor(1) as pool, helped_by(pool, 1):
        assert share([nested, lambda: meet("other")]) == [["outer", "a", "b"], "other"]


def test_a_helpers_error_reaches_the_caller():
    started = threading.Event()

    def fail():
        started.set()
        raise ZeroDivisionError

    with ThreadPoolExecutor(1) as pool, helped_by(pool, 1), pytest.raises(ZeroDivisionError):
        share([started.wait, fail])


def test_ranges_of_rows_are_the_same_with_and_without_helpers():
    alone = share_rows(lambda rows: list(range(1000)[rows]), 1000, 300)
    with ThreadPoolExecutor(3) as pool, helped_by(pool, 3):
        assert share_rows(lambda rows: list(range(1000)[rows]), 1000, 300) == alone
    assert len(alone) > 1
    assert [row for rows in alone for row in rows] == list(range(1000))
