import threading
from concurrent.futures import ThreadPoolExecutor
from operator import call

import pytest

from xprgds.samplers._compiled.threads import (
    run_on_crew,
    share,
    share_rows,
    spare_threads,
    together,
)


def run(calls, threads, at_once=None):
    with ThreadPoolExecutor(at_once or threads) as pool:
        return run_on_crew(calls, threads, lambda tasks: list(pool.map(call, tasks, timeout=60)))


def test_helpers_work_beside_the_caller_and_results_keep_their_order():
    both = threading.Barrier(2, timeout=60)

    def meet(name):
        both.wait()
        return name

    def nested():
        return [meet("outer"), *share([lambda: meet("a"), lambda: meet("b")])]

    (results,) = run([lambda: share([nested, lambda: meet("other")])], 2)
    assert results == [["outer", "a", "b"], "other"]


def test_a_thread_that_has_finished_its_own_call_helps_with_another():
    both, begun = threading.Barrier(2, timeout=60), threading.Event()

    def slow():
        alone = spare_threads()
        begun.set()
        while not spare_threads():
            pass
        return alone, sorted(together(both.wait, 5))

    assert run([slow, begun.wait], 2) == [(0, [0, 1]), True]


def test_a_crew_whose_threads_come_one_after_another_does_everything_once():
    done = []
    calls = [lambda: together(lambda: done.append(1), 3), lambda: share([int, float])]
    assert run(calls, 4, at_once=1) == [[None], [0, 0.0]]
    assert done == [1]


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_of_the_caller_or_of_a_helper_is_raised_and_frees_every_thread(failing):
    both = threading.Barrier(2, timeout=60)

    def fail():
        both.wait()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run([lambda: share([both.wait, fail] if failing else [fail, both.wait])], 3)


def test_no_call_begins_after_one_has_failed():
    done = []
    with pytest.raises(ZeroDivisionError):
        run([lambda: 1 / 0, lambda: done.append(1)], 2, at_once=1)
    assert not done


@pytest.mark.parametrize(("threads", "ranges"), [(1, 1), (3, 3), (9, 4)])
def test_ranges_of_rows_hold_every_row_once(threads, ranges):
    seen = []
    run([lambda: share_rows(lambda rows: seen.append(range(1000)[rows]), 1000, 300)], threads)
    assert len(seen) == ranges
    assert sorted(row for rows in seen for row in rows) == list(range(1000))
