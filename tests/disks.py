"""A disk with no room, for this process alone."""

import errno
import os
from contextlib import contextmanager
from unittest import mock

import pytest


@contextmanager
def full_disk(room=100):
    """No output of over `room` bytes reaches the disk. Caches and logs are spared."""

    def sync(descriptor):
        if os.fstat(descriptor).st_size > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with mock.patch("os.fsync", sync):
        yield


@contextmanager
def size_limit(room=100):
    """The system itself refuses to write past `room` bytes of any file, so compile nothing."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with mock.patch("sys.dont_write_bytecode", True):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
