"""What only a process of its own shows."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.helpers.cli import WET, relac, start, write

ENDLESS = ("sample", "garden.ac", "-n", 10**15, "--format", "csv")


def finish(process):
    try:
        out, err = process.communicate(timeout=60)
    finally:
        process.kill()
    return process.returncode, out, err


def modules_after(*words):
    script = "import sys; from relac.cli.main import main; main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    return set(subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True).stderr.split())


def test_help_imports_nothing_heavy():
    modules = modules_after("--help")
    assert "relac.cli.arguments" in modules and not modules & {"numpy", "relac._core", "dataclasses"}


def test_copying_the_examples_imports_no_numpy():
    assert "numpy" not in modules_after("examples", "copied") and Path("copied", "alarm.rbn").exists()


def test_eval_of_csv_imports_no_compiler_parser_or_optional_package():
    modules = modules_after("eval", "garden.ac", write("rows.csv", "rain\ntrue\n"), "-o", "out.csv")
    assert Path("out.csv").exists()
    assert not modules & {"pyarrow", "pandas", "scipy", "relac.compile", "relac.fobb", "relac.languages"}
    assert not modules & {
        "shutil",
        "decimal",
        "relac.circuits.queries.descent",
        "relac.circuits.reweight",
    }


def test_other_exit_handlers_run_before_the_process_ends():
    script = "import atexit; from relac.cli.main import main; s = main(); atexit.register(print, 'last'); exit(s)"
    done = subprocess.run([sys.executable, "-c", script, "eval", "missing.ac"], capture_output=True)
    assert (done.returncode, done.stdout) == (1, b"last\n")


def test_ctrl_c_during_the_first_imports_is_quiet():
    script = """
import sys
from relac.cli.main import main
class Interrupt:
    def find_spec(*_):
        raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt())
sys.exit(main())
"""
    done = subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")


@pytest.mark.parametrize(("stop", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("", 3)])
def test_a_stop_that_lands_in_a_finaliser_still_ends_it_without_a_traceback(stop, status):
    script = f"""
import os, signal, sys, time
from relac.cli import dispatch
from relac.cli import main
def dawdle(seconds):
    for _ in range(seconds * 100):
        time.sleep(0.01)
class Slow:
    def __del__(self):
        if {stop!r}:
            os.kill(os.getpid(), getattr(signal, {stop!r}))
        dawdle(20)
dispatch.run = lambda *_: (bool(Slow()), dawdle(20))
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main.main())
"""
    limit = [] if stop else ["--time-limit", "0.2"]
    done = subprocess.run([sys.executable, "-c", script, "eval", "garden.ac", *limit], capture_output=True)
    assert done.returncode == status and b"Traceback" not in done.stderr


def test_help_that_nobody_reads_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    process = start("--help", stdout=writing)
    os.close(writing)
    assert finish(process) == (0, None, b"")


def test_a_closed_pipe_ends_quietly():
    process = start(*ENDLESS)
    assert process.stdout.readline().startswith(b"rain,")
    process.stdout.close()
    assert (process.wait(60), process.stderr.read()) == (0, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_and_leaves_the_old_file_and_no_draft(number):
    write("out.csv", "old")
    before = sorted(os.listdir())
    words = ("eval", "garden.ac", "-", "-o", "out.csv")
    process = start(*words, stdin=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    process.stdin.write(b"rain\n")
    while sorted(os.listdir()) == before:
        process.stdin.write(b"true\n" * 10_000)
    process.send_signal(number)
    process.wait(60)
    with suppress(BrokenPipeError):
        process.stdin.close()
    assert (process.returncode, process.stderr.read()) == (128 + number, b"")
    assert sorted(os.listdir()) == before and Path("out.csv").read_text() == "old"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_a_clear_error():
    for format in ("csv", "parquet"):
        relac("eval", "garden.ac", "--format", format, "-o", "/dev/full").refused("cannot write: No space left")
    with open("/dev/full", "wb") as full:
        status, _, err = finish(start("eval", "garden.ac", stdout=full))
    assert (status, err) == (1, b"relac: error: standard output: cannot write: No space left on device\n")


def test_limits_hold_for_sampling_and_evaluation():
    before = os.listdir()
    relac(*ENDLESS, "-o", "out.csv", "--time-limit", 0.1).refused("time limit of 0.1 s", status=3)
    relac("eval", "garden.ac", "-o", "out.csv", "--memory-limit", "1M").refused("memory limit of 1 MB", status=3)
    assert os.listdir() == before


def test_the_time_limit_holds_while_waiting_for_input():
    with start("eval", "garden.ac", "-", "--time-limit", 1, stdin=subprocess.PIPE) as process:
        assert process.wait(60) == 3 and b"time limit" in process.stderr.read()


def test_output_is_utf8_whatever_the_locale():
    environment = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    status, out, _ = finish(start("eval", "garden.ac", "--query", WET, env=environment))
    assert status == 0 and WET in out.decode() and "█" in out.decode()


def test_progress_is_shown_on_a_terminal():
    ours, theirs = pty.openpty()
    process = start(*ENDLESS, "-o", os.devnull, "--time-limit", 50, stderr=theirs, env={**os.environ, "TERM": "xterm"})
    os.close(theirs)
    shown = b""
    try:
        while b" samples, " not in shown:
            shown += os.read(ours, 4096)
    finally:
        process.terminate()
        finish(process)
        os.close(ours)
    assert b"\r\x1b[Ksampling (" in shown and b"\n" not in shown


def test_a_terminal_gets_no_control_characters_and_no_parquet():
    write("rows.csv", "id,rain\na\x1b[2J,true\n")
    ours, theirs = pty.openpty()
    try:
        assert finish(start("eval", "garden.ac", "--format", "parquet", stdout=theirs))[0] == 2
        assert finish(start("eval", "garden.ac", "rows.csv", "--format", "csv", stdout=theirs))[0] == 0
        shown = os.read(ours, 4096)
    finally:
        os.close(ours)
        os.close(theirs)
    assert b"a\\x1b[2J," in shown and b"\x1b" not in shown


@pytest.mark.parametrize("words", [("info", "huge.net"), ("eval", "garden.ac", "huge.inst"), ("info", "/dev/zero")])
def test_a_file_that_does_not_fit_is_not_read_to_its_end(words):
    if words[-1].startswith("huge"):
        os.truncate(write(words[-1], ""), 2**30)
    status, _, err = finish(start(*words, "--memory-limit", "100M"))
    assert status == 3 and b"memory limit of 100 MB" in err
    assert b"would take 2 GB" in err or words[-1] == "/dev/zero"
