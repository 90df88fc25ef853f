"""Runs the command line in this process, which is much quicker than starting one, on a network with awkward names."""

import io
import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest

from relac import NetworkBuilder, compile_model, write_model
from relac.cli.main import main
from tests.helpers.oracle import enumerate_answer

DATA = Path(__file__).resolve().parents[2] / "data"
WET = "wet(lawn,été)"


@dataclass(frozen=True)
class Result:
    status: int
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode()

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def ok(self):
        assert self.status == 0, self.err
        return self

    def refused(self, *phrases, status=1):
        assert self.status == status, (self.status, self.err, self.data[:500])
        assert self.err.splitlines()[-1].startswith("relac: error: ")
        for phrase in phrases:
            assert phrase in self.err
        return self


def relac(*words, stdin=None):
    """An internal fault is raised rather than reported."""
    out, err = io.TextIOWrapper(io.BytesIO()), io.TextIOWrapper(io.BytesIO())
    with redirect_stdout(out), redirect_stderr(err), _reading(stdin), mock.patch.dict(os.environ, RELAC_DEBUG="1"):
        status = main([str(word) for word in words])
    out.flush()
    err.flush()
    return Result(status, out.buffer.getvalue(), err.buffer.getvalue().decode())


@contextmanager
def _reading(data):
    if data is None:
        yield
        return
    with tempfile.TemporaryFile() as file:
        file.write(data)
        file.seek(0)
        saved = os.dup(0)
        os.dup2(file.fileno(), 0)
        try:
            yield
        finally:
            os.dup2(saved, 0)
            os.close(saved)


def start(*words, **options):
    """A process of its own, for what only a process shows: signals, pipes, terminals and locales."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.Popen([sys.executable, "-m", "relac", *map(str, words)], **options)


def garden():
    """Rain with the soil None never leaves the lawn dry."""
    builder = NetworkBuilder()
    builder.variable("rain")
    builder.variable("soil", ["NA", "None", "0"])
    builder.variable(WET)
    builder.variable("grade", ["=1+1", "-", "a,b", ">=7.5"])
    builder.table("rain", [0.7, 0.3])
    builder.table("soil", [0.2, 0.5, 0.3])
    builder.table(WET, [[0.1, 0.2, 0.35], [0.8, 1.0, 0.6]], ["rain", "soil"])
    builder.table("grade", [[0.1, 0.2, 0.3, 0.4], [0.55, 0.25, 0.15, 0.05]], [WET])
    return builder.build()


IMPOSSIBLE = {"rain": "true", "soil": "None", WET: "false"}


def in_garden(folder, monkeypatch):
    """Work in a folder that holds garden.net and garden.ac."""
    monkeypatch.chdir(folder)
    write_model(garden(), "garden.net")
    circuit = compile_model(garden(), backend="eliminate")
    circuit.save("garden.ac")
    return circuit


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def answers(name, content, *options, circuit="garden.ac"):
    return relac("eval", circuit, write(name, content), "--format", "jsonl", *options)


def assert_answers(records, sets):
    """The records are the garden's answers to these sets, as enumeration finds them."""
    assert len(records) == len(sets)
    network = garden().network
    for record, evidence in zip(records, sets, strict=True):
        probability, marginals = enumerate_answer(network, evidence)
        assert record["probability"] == pytest.approx(probability, rel=1e-12)
        assert record["marginals"] == (marginals and {atom: pytest.approx(row) for atom, row in marginals.items()})
