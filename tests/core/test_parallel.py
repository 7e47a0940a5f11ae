"""Parallel jobs keep their order, pass on their errors, and leave BLAS as they found it."""

import time

import pytest
from threadpoolctl import threadpool_info

from beamstudio.core.parallel import one_blas_thread, parallel_map


@pytest.mark.parametrize("size", [1, 10**6])
def test_jobs_return_in_order_even_if_they_finish_out_of_order(size):
    def square(number):
        time.sleep(0.004 * (number % 2 == 0))
        return number**2

    assert list(parallel_map(square, range(9), size)) == [number**2 for number in range(9)]


def test_a_job_that_fails_stops_the_rest():
    with pytest.raises(ZeroDivisionError):
        list(parallel_map(lambda number: 1 / number, [2, 1, 0, 3], 10**6))


def test_blas_gets_its_threads_back_when_the_last_user_is_done():
    def threads():
        return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]

    before = threads()
    with one_blas_thread:
        with pytest.raises(ZeroDivisionError):
            list(parallel_map(lambda number: 1 / number, [1, 0], 10**6))
        assert 1 in threads()
    assert threads() == before
