import os
import signal
import subprocess
import sys

import pytest

from relac import InputError, load_circuit, read_model
from relac.support.files import write_atomically

WRITER = """
import os, resource, signal, sys
from relac import InputError
from relac.support.files import write_atomically
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
try:
    with write_atomically(sys.argv[1]) as file:
        file.write(bytes(int(sys.argv[2])))
        file.flush()
        os.kill(os.getpid(), signal.SIGKILL)
except InputError as error:
    print(error)
"""


@pytest.fixture(params=["unnamed", "named"])
def drafts(request, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out").write_text("old")
    return tmp_path / "out"


def write_in_child(path, size):
    return subprocess.run([sys.executable, "-c", WRITER, path, str(size)], capture_output=True, text=True)


def test_a_kill_during_a_write_leaves_the_old_file_whole(old):
    assert write_in_child(old, 1000).returncode == -signal.SIGKILL
    assert (old.read_text(), os.listdir(old.parent)) == ("old", ["out"])


def test_a_named_draft_is_removed_once_its_writer_is_dead(old, monkeypatch):
    monkeypatch.delattr(os, "O_TMPFILE")
    subprocess.run([sys.executable, "-c", "import os; del os.O_TMPFILE" + WRITER, old, "10"])
    elsewhere, long_ago = (old.with_name(f".relac-00000000-{digit * 12}.part") for digit in "12")
    elsewhere.touch()
    long_ago.touch()
    os.utime(long_ago, (0, 0))
    assert len(os.listdir(old.parent)) == 4
    with write_atomically(old), write_atomically(old):
        pass
    assert sorted(os.listdir(old.parent)) == [elsewhere.name, "out"]


def test_a_read_only_file_is_not_replaced(old):
    old.chmod(0o444)
    with pytest.raises(InputError, match="read-only"), write_atomically(old):
        pass
    assert old.read_text() == "old"


def test_running_out_of_room_is_an_error_that_leaves_only_the_old_file(old):
    assert "out: cannot write" in write_in_child(old, 10**6).stdout
    assert (old.read_text(), os.listdir(old.parent)) == ("old", ["out"])


def test_ctrl_c_leaves_only_the_old_file(old, drafts):
    with pytest.raises(KeyboardInterrupt), write_atomically(old) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (old.read_text(), os.listdir(old.parent)) == ("old", ["out"])


def test_a_link_and_the_file_mode_survive(old, drafts):
    old.chmod(0o600)
    link = old.with_name("link")
    link.symlink_to(old)
    with write_atomically(link) as file:
        file.write(b"new")
    assert (link.is_symlink(), old.read_text(), old.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize("path", [None, 1, "", "a\0b"])
def test_what_cannot_name_a_file_is_refused(path):
    for use in (load_circuit, read_model, lambda path: write_atomically(path).__enter__()):
        with pytest.raises(InputError, match="expected the name of a file"):
            use(path)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere/out: cannot write"), write_atomically(tmp_path / "nowhere" / "out"):
        pass
