"""A cache that keeps what was used last, within a budget."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_all: "weakref.WeakSet[Recent[Any]]" = weakref.WeakSet()


class Recent(Generic[T]):
    """Keeps at most `count` values, which take at most about `megabytes` together."""

    def __init__(self, count: int, megabytes: float) -> None:
        self._count, self._room = count, megabytes * 1e6
        self._entries: OrderedDict[Hashable, tuple[T, int]] = OrderedDict()
        self._lock = threading.Lock()
        _all.add(self)

    def get(self, key: Hashable) -> T | None:
        """Return the value for `key`, if it is still there."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: T, size: int) -> None:
        """Keep a value that takes `size` bytes, and drop the oldest to make room."""
        with self._lock:
            entries = self._entries
            entries.pop(key, None)
            if size <= self._room:
                entries[key] = value, size
            while len(entries) > self._count or sum(n for _, n in entries.values()) > self._room:
                entries.popitem(last=False)

    def clear(self) -> None:
        """Drop all values."""
        with self._lock:
            self._entries.clear()


def forget_all() -> None:
    """Empty every such cache, so that the next run is a first one."""
    for cache in list(_all):
        cache.clear()
