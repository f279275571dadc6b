"""Released names of `gnssd.estimate` that the product no longer uses."""

from operator import attrgetter

misses = property(attrgetter("w_tests"))
