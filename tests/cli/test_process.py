"""What only a process of its own shows."""

import os
import pty
import resource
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
    script = "import atexit; atexit.register(print, 'last'); from relac.cli.main import main; exit(main())"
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
    assert (done.returncode, done.stdout, done.stderr) == (-signal.SIGINT, b"", b"")


@pytest.mark.parametrize(("stop", "status"), [("SIGINT", -2), ("SIGTERM", -15), ("", 3)])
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


def writing_to(output):
    """A command that has begun to write, and now waits for more input."""
    process = start("eval", "garden.ac", "-", "-o", output, stdin=subprocess.PIPE)
    process.stdin.write(b"rain\n")
    while not any(".relac-" in path or "/#" in path for path in open_paths(process)):
        process.stdin.write(b"true\n" * 10_000)
    return process


def open_paths(process):
    with suppress(FileNotFoundError):
        for each in Path(f"/proc/{process.pid}/fd").iterdir():
            if (path := os.readlink(each)).startswith(os.getcwd()):
                yield path


def stop(process, number):
    process.send_signal(number)
    process.wait(60)
    with suppress(BrokenPipeError):
        process.stdin.close()
    return process.returncode, process.stderr.read()


@pytest.mark.parametrize("output", ["out.csv", "parts.csv/"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_it_dies_by_a_signal_and_leaves_the_old_file_and_no_draft(number, output):
    write("out.csv", "old")
    before = sorted(os.listdir())
    assert stop(writing_to(output), number) == (-number, b"")
    assert sorted(os.listdir()) == before and Path("out.csv").read_text() == "old"


def test_a_draft_folder_is_removed_by_the_next_run_once_its_writer_is_dead():
    process = writing_to("parts.csv/")
    relac("eval", "garden.ac", "-o", "out.csv").ok()
    assert len(list(Path().glob(".relac-*"))) == 1
    stop(process, signal.SIGKILL)
    relac("eval", "garden.ac", "-o", "out.csv").ok()
    assert list(Path().glob(".relac-*")) == []


def test_the_watchdog_ends_a_step_that_never_polls_and_removes_its_drafts():
    script = """
import sys, time
from relac.cli import dispatch, main
from relac.support.drafts import draft_folder
def run(options, monitor, console):
    monitor.stage("dawdling")
    with draft_folder("./parts"):
        monitor.time_limit = 0.001
        time.sleep(600)
dispatch.run = run
sys.exit(main.main())
"""
    before = sorted(os.listdir())
    done = subprocess.run([sys.executable, "-c", script, "eval", "garden.ac"], capture_output=True, timeout=60)
    assert done.returncode == 3 and b"time limit of 0.001 s reached while dawdling" in done.stderr
    assert sorted(os.listdir()) == before


def under_ulimit(megabytes):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (megabytes << 20, megabytes << 20))}


@pytest.mark.parametrize("megabytes", [50, 100, 130])
def test_too_little_address_space_is_a_limit(megabytes):
    status, _, err = finish(start("eval", "garden.ac", "-o", "out.parquet", **under_ulimit(megabytes)))
    assert status == 3 and f"`ulimit -v` of {megabytes} MB".encode() in err and b"Traceback" not in err


def test_enough_address_space_changes_nothing():
    roomy = under_ulimit(16_000)
    assert finish(start("eval", "garden.ac", **roomy)) == (0, relac("eval", "garden.ac").data, b"")
    assert finish(start("eval", "missing.ac", **roomy))[0] == 1
    process = start(*ENDLESS, **roomy)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert finish(process)[::2] == (-signal.SIGINT, b"")


def test_python_may_exit_while_daemon_threads_evaluate():
    script = """
import threading, time, numpy, relac
circuit, started = relac.load_circuit("garden.ac"), threading.Semaphore(0)
def serve(job):
    while True:
        job()
        started.release()
jobs = lambda: circuit.evaluate_batch(numpy.full((50_000, 4), -1), mpe=True), lambda: circuit.sample(50_000)
for job in jobs * 2:
    threading.Thread(target=serve, args=[job], daemon=True).start()
for _ in range(8):
    started.acquire()
class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
import sys
sys.modules["slow"] = Slow()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_standard_output_by_name_is_appended_to(name):
    with open(write("log", "earlier\n"), "ab") as log:
        assert finish(start("eval", "garden.ac", "--format", "csv", "-o", name, stdout=log))[0] == 0
    assert Path("log").read_text().startswith("earlier\nprobability,")


def test_a_folder_that_is_replaced_keeps_its_rights():
    os.mkdir("private", 0o700)
    relac("eval", "garden.ac", "-o", "private").ok()
    assert (os.stat("private").st_mode & 0o777, len(os.listdir("private"))) == (0o700, 1)


@pytest.mark.parametrize("name", [".", "./", "../empty"])
def test_the_working_folder_is_refused(name, monkeypatch):
    os.mkdir("empty")
    monkeypatch.chdir("empty")
    relac("eval", "../garden.ac", "-o", name).refused("this folder is in use")


def test_what_is_read_only_is_refused():
    os.chmod(write("out.csv", "old"), 0o444)
    os.mkdir("shut", 0o555)
    for words in (("eval", "garden.ac", "-o", "out.csv"), ("compile", "garden.net", "-o", "out.csv")):
        relac(*words).refused("out.csv: cannot write: it is read-only")
    relac("eval", "garden.ac", "-o", "shut").refused("read-only")
    assert Path("out.csv").read_text() == "old"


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
