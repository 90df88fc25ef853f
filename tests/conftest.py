import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell's background jobs ignore SIGINT, and the tests that wait for it would never end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
