"""Arb's precision belongs to the process. Our use of it must not show, nor be disturbed."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import pytest
import sympy as sp

import sojourn as sj
from codegen.numbers.balls import precision

y = sp.Symbol("y")
EXPANDED = sp.Integral(sp.exp(-(y**2)) / sp.sqrt(y), (y, 0, sp.oo))
MESHED = sp.Integral(sp.exp(-y) * sp.Integral(sp.exp(sp.Symbol("z")), ("z", 0, 2 * y)), (y, 0, 1))


def settings():
    return flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec


def test_the_users_settings_are_neither_used_nor_changed():
    usual = sj.evaluate(EXPANDED, digits=80)
    with precision(11, 3), mpmath.workprec(20):
        value = sj.evaluate(EXPANDED, digits=80)
        with pytest.raises(sj.AccuracyError):
            sj.evaluate(sp.Integral(sp.gamma(y), (y, 1, 2)), digits=900)
        assert settings() == (11, 3, 20)
    assert isinstance(value, mpmath.mpf)
    assert str(value) == str(usual)


def test_threads_at_different_precisions():
    jobs = [(EXPANDED, digits) for digits in (15, 200, 40, 120)] + [(MESHED, 20)]

    def run(job):
        return str(sj.evaluate(job[0], digits=job[1]))

    before, alone = settings(), [*map(run, jobs)]
    with ThreadPoolExecutor(4) as pool:
        assert [*pool.map(run, jobs * 2)] == alone * 2
    assert settings() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_while_another_thread_computes():
    expected, before = str(sj.evaluate(EXPANDED, digits=30)), settings()
    is_inside = threading.Event()

    def compute():
        with precision(999, 99):
            is_inside.set()
            threading.Event().wait(0.1)

    thread = threading.Thread(target=compute)
    thread.start()
    is_inside.wait()
    if not (child := os.fork()):
        is_right = False
        try:
            signal.alarm(20)  # a child that inherited the lock would wait for ever
            is_right = settings() == before and str(sj.evaluate(EXPANDED, digits=30)) == expected
        finally:
            os._exit(0 if is_right else 1)
    thread.join()
    assert os.waitpid(child, 0)[1] == 0
