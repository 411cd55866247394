import threading
import time
import unittest

from cache import Cache


class CacheTest(unittest.TestCase):
    def test_loads_once(self):
        loads = []

        def load(key):
            loads.append(key)
            time.sleep(0.001)
            return key.upper()

        cache = Cache(load)
        first = threading.Thread(target=cache.get, args=("a",))
        first.start()
        time.sleep(0.01)  # "Long enough" for the first to finish.
        cache.get("a")
        first.join()
        self.assertEqual(loads, ["a"])
