"""Waits that turn a hang into a failure."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

HANG_SECONDS = 90


class Hang(Exception):
    pass


def wait_for(what: str, attempt: Callable[[], T | None]) -> T:
    """Tries until `attempt` gives something true."""
    deadline = time.monotonic() + HANG_SECONDS
    while not (answer := attempt()):
        if time.monotonic() > deadline:
            raise Hang(f"waited {HANG_SECONDS} s for {what}")
        time.sleep(0.05)
    return answer
