"""Clocks, rounds, memory, and finding the peers."""

import multiprocessing
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
Table = list[list[str]]  # the header, then the rows


def medians(
    *works: Callable[[], Any], rounds: int, clock: Callable[[], float] = time.process_time
) -> tuple[list[float], list[Any]]:
    """Each work's median seconds and last result. They take turns, so a busy spell hits all."""
    seconds, results = np.empty((rounds, len(works))), [None] * len(works)
    for row in seconds:
        for j, work in enumerate(works):
            began = clock()
            results[j] = work()
            row[j] = clock() - began
    return np.median(seconds, axis=0).tolist(), results


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def peak_gb() -> float:
    """Of this process. Linux's `getrusage` would count the peak of its parent too."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def output(*command: Any, **how: Any) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **how)
    if done.returncode:
        raise RuntimeError(f"{done.args} failed:\n{done.stderr}")
    return done.stdout


def _or_skipped(name: str, installed: bool) -> bool:
    if not installed:
        print(f"  {name}: skipped, not installed")
    return installed


def has_python(package: str) -> bool:
    return _or_skipped(package, find_spec(package) is not None)


def has_r(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    found = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    return _or_skipped(f"R with {package}", bool(found))
