"""A host clock that a test moves by hand."""

import time


class Clock:
    """Stands in for the `time` module, which these modules import as `host` or as `time`."""

    def __init__(self, monkeypatch, *modules):
        self._monotonic_s, self.unix_s = time.monotonic(), time.time()
        for module in modules:
            monkeypatch.setattr(module, "host" if hasattr(module, "host") else "time", self)

    def monotonic(self):
        return self._monotonic_s

    def time(self):
        return self.unix_s

    def thread_time(self):
        return 0

    def pass_s(self, seconds):
        self._monotonic_s += seconds
        self.unix_s += seconds
