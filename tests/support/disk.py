"""A disk that is full for a while."""

import os
import resource
import subprocess
from contextlib import contextmanager, suppress


@contextmanager
def files_limited_to(size, pid=0):
    """The kernel cuts short any write past this size, and then fails it, as on a full disk."""
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


@contextmanager
def small_disk(folder, size_mb):
    """Mounts a tmpfs there, which takes root. Gives whether it could."""
    command = ["mount", "-t", "tmpfs", "-o", f"size={size_mb}m", "tmpfs", folder]
    mounted = subprocess.run(command, capture_output=True, check=False).returncode == 0
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def filled(folder):
    """The small disk that is mounted there has no block left."""
    assert folder.is_mount()
    with (ballast := folder / "ballast").open("wb") as file, suppress(OSError):
        while True:
            os.write(file.fileno(), bytes(1 << 20))
    try:
        yield
    finally:
        ballast.unlink()
