"""How long the collector waits for each thing."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """In seconds. These are not settings: only tests change them."""

    clock: Callable[[], float] = time.time
    save_s: float = 2
    file_s: float = 300
    ping_s: float = 2
    quiet_s: float = 10
    close_s: float = 3
    request_s: float = 30
    maps_s: float = 3600
    first_retry_s: float = 0.25
    longest_retry_s: float = 30
    # An attempt that lasted this long had worked, so the backoff starts again.
    steady_s: float = 5

    def now_ms(self) -> int:
        return int(self.clock() * 1000)
