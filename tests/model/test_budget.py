import sys
from functools import partial

import pytest
import sympy as sp
from jupyter_client.manager import run_kernel

from epilib.model.budget import within_budget

HARD_TO_FACTOR = sp.nextprime(10**40) * sp.nextprime(10**45)
ENDLESS = {
    "algebra": lambda: sp.expand(sum(sp.symbols("x:12")) ** 40),
    "number theory": lambda: sp.factorint(HARD_TO_FACTOR),
}


@pytest.mark.parametrize("work", ENDLESS)
def test_work_that_would_not_end_is_given_up(work):
    tracer = sys.gettrace()
    assert within_budget(ENDLESS[work], calls=50_000) is None
    assert within_budget(lambda: sp.factorint(12), calls=50_000) == {2: 2, 3: 1}
    assert sys.gettrace() is tracer


UNDER_THE_DEBUGGER = """
import sys, sympy, epilib
tracer = sys.gettrace()
print(epilib.Model("I -> : I / 5", initial={"I": 9}).states)
power = sum(sympy.symbols("x:5")) ** 9
print(epilib.model.budget.within_budget(power.expand, calls=99))
print(sys.gettrace() is tracer)
"""


def test_jupyters_debugger_has_nothing_to_warn_of(monkeypatch):
    # From Python 3.12 the debugger leaves `sys.settrace` alone, unless it is told otherwise.
    monkeypatch.setenv("PYDEVD_USE_SYS_MONITORING", "0")
    printed = []

    def collect(message):
        printed.append(message["content"].get("text", ""))

    with run_kernel(kernel_name="python3") as client:
        # Other people's packages are slow to import once the debugger traces them.
        client.execute_interactive("import pandas, scipy.stats, sympy", timeout=120)
        # This is what the bug icon in JupyterLab sends.
        for number, command in enumerate(["initialize", "attach"], start=1):
            arguments = {"adapterID": "python3"} if command == "initialize" else {}
            request = {"type": "request", "seq": number, "command": command, "arguments": arguments}
            client.control_channel.send(client.session.msg("debug_request", request))
            assert client.get_control_msg(timeout=120)["content"]["success"]
        client.execute_interactive(UNDER_THE_DEBUGGER, output_hook=collect, timeout=120)
    assert "".join(printed).split() == ["('I',)", "None", "True"]


def busy(steps):
    """Work that leaves generators unfinished, so that Python closes them."""
    for step in range(1000):
        steps.append(step)
        any(number for number in (1, 2))
        (lambda: None)()
    return "finished"


@pytest.mark.parametrize("calls", range(10, 16))
def test_the_limit_holds_while_generators_are_closed(calls, monkeypatch):
    stray, steps = [], []
    monkeypatch.setattr(sys, "unraisablehook", stray.append)
    assert within_budget(lambda: busy(steps), calls=calls) is None
    assert len(steps) < calls and not stray


def test_the_limit_holds_after_the_stop_is_swallowed():
    tracer, steps = sys.gettrace(), []

    def stubborn():
        try:
            busy([])
        except BaseException:
            steps.clear()
        return busy(steps)

    assert within_budget(stubborn, calls=50) is None
    assert not steps and sys.gettrace() is tracer


def test_a_stop_during_a_clean_up_is_neither_printed_nor_lost(monkeypatch):
    stray = []
    monkeypatch.setattr(sys, "unraisablehook", stray.append)

    def tidy():
        try:
            yield
        finally:
            (lambda: None)()

    def work(steps):
        for step in range(1000):
            steps.append(step)
            next(tidy())

    for calls in range(10, 16):
        steps = []
        within_budget(partial(work, steps), calls=calls)
        assert len(steps) < calls and not stray


def test_other_peoples_stray_errors_are_still_reported(monkeypatch):
    class Faulty:
        def __del__(self):
            raise KeyError

    stray = []
    monkeypatch.setattr(sys, "unraisablehook", stray.append)
    assert within_budget(lambda: bool(Faulty()))
    assert [error.exc_type for error in stray] == [KeyError]
    assert sys.unraisablehook == stray.append
