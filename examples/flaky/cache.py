"""A cache with a race in it, for `vtsandbox explore` to find."""
import threading
from collections.abc import Callable


class Cache:
    """Loads each key once, however many threads ask for it. Or so its author thought."""

    def __init__(self, load: Callable[[str], str]) -> None:
        self._load = load
        self._values: dict[str, str] = {}
        self._lock = threading.Lock()

    def get(self, key: str) -> str:
        if key not in self._values:  # The fault: this is not asked again once the lock is held.
            with self._lock:
                self._values[key] = self._load(key)
        return self._values[key]
