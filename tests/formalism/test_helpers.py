"""The fast forms of plain operations give the plain results."""

import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from beamstudio.core.arrays import phasors
from beamstudio.core.parallel import each, one_blas_thread


def test_phasors_are_the_exponential_for_angles_of_either_sign_and_many_turns():
    angle = np.r_[np.random.default_rng(1).uniform(-40, 40, 10_000), 0, np.pi, -np.pi, 2 * np.pi]
    np.testing.assert_allclose(phasors(angle), np.exp(-1j * angle), rtol=0, atol=3e-14)


@pytest.mark.parametrize("size", [1, 10**6])
def test_jobs_come_back_in_order_though_they_end_out_of_it(size):
    def square(number):
        time.sleep(0.004 * (number % 2 == 0))
        return number**2

    assert list(each(square, range(9), size)) == [number**2 for number in range(9)]


def test_a_job_that_fails_stops_the_rest():
    with pytest.raises(ZeroDivisionError):
        list(each(lambda number: 1 / number, [2, 1, 0, 3], 10**6))


def test_blas_gets_its_threads_back_when_the_last_user_is_done():
    def threads():
        return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]

    before = threads()
    with one_blas_thread:
        with pytest.raises(ZeroDivisionError):
            list(each(lambda number: 1 / number, [1, 0], 10**6))
        assert 1 in threads()
    assert threads() == before
