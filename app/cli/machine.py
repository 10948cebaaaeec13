"""The cores and memory that this process may use: in a container, fewer than the machine has."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    # Rounded down, because a time limit is wall time, and a throttled solver gets less of it.
    return max(min([cores or 1, *(quota // period for quota, period in quotas)]), 1)


def usable_memory() -> int:
    """In bytes."""
    limits = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(limit for [limit] in limits)])


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for each control group of ours that sets a limit in them."""
    for group in _groups(controller):
        with suppress(OSError, ValueError):  # no limit is "max" in version 2, and -1 in version 1
            numbers = [int(word) for name in files for word in (group / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _groups(controller: str) -> Iterator[Path]:
    """Our own group and those above it. In a container, the topmost is the container's."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own, top = Path(path.lstrip("/")), _CGROUPS / (controller if controllers else "")
                yield from (top / group for group in (own, *own.parents))
