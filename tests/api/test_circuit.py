"""Pickled circuits outlive the layout of the source."""

import pickle
import pickletools
from pathlib import Path

import relac

VERSION_1 = Path(__file__).parents[1] / "circuits" / "file" / "weather-v1.ac"


def test_a_pickle_of_the_first_release_loads():
    data = VERSION_1.read_bytes()
    argument = pickle.BINBYTES + len(data).to_bytes(4, "little") + data
    released = b"\x80\x03crelac.circuits._circuit\n_from_bytes\n" + argument + pickle.TUPLE1 + b"R."
    circuit = pickle.loads(released)
    assert type(circuit) is relac.Circuit and circuit.info() == relac.load_circuit(VERSION_1).info()


def test_a_new_pickle_names_only_what_is_public():
    words = [each for _, each, _ in pickletools.genops(pickle.dumps(relac.load_circuit(VERSION_1)))]
    assert [word for word in words if isinstance(word, str)] == [
        "builtins",
        "getattr",
        "relac",
        "Circuit",
        "from_bytes",
    ]
