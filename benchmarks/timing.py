"""The clock that every benchmark uses, and the machine that it ran on."""

import os
import platform
import time
from collections.abc import Callable

MACHINE = f"{platform.system()} {platform.machine()} with {os.cpu_count()} cores"


def seconds(task: Callable[[], object]) -> float:
    began = time.perf_counter()
    task()
    return time.perf_counter() - began
