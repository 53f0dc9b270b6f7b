import unittest

from plugin import LIMIT, POWER, Cap
from sitewatt_sdk import Bench, Device, Request


class CapTest(unittest.TestCase):
    def test_it_asks_for_its_share_of_the_rating(self) -> None:
        bench = Bench(Cap, {"max_percent": 60}, [Device("pv", "pv", {"rated_power_w": 10000})])
        bench.set(POWER, 8000)
        self.assertEqual(bench.step().request(LIMIT), Request(max=6000))
