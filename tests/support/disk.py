"""A disk that is full for a while."""

import resource
from contextlib import contextmanager


@contextmanager
def files_limited_to(size):
    """The kernel cuts short any write past this size, and then fails it, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
