"""Examples 4 and 6 of Takiyama and Cozman from 10 to a billion individuals, lifted and ground.

Times are of the whole `relac compile` process. Errors are against the closed forms.
"""

from __future__ import annotations

import math
import tempfile
from pathlib import Path

import relac
from benchmarks.measure import GB, RELAC, markdown_table, run

SIZES = [10**power for power in range(1, 10)]
# The ground back end is left out at greater sizes once it has taken this many seconds.
GROUND_SECONDS = 3
TOLERANCE = 1e-6
CAUSES = {"Example 4": "X", "Example 6": "Y"}
MODEL = """domain item = {size} {{a1}}.
random c(item).
random b(item, item).
random a(item) combine or.
c(X) ~ 0.8.
b(X, Y) ~ {{ c({cause}): {given}, else: {otherwise} }}.
a(X) ~ {{ b(X, Y): 1, else: 0 }}.
"""


def closed_form(size: int, cause: str) -> float:
    def none(expected: float) -> float:
        return math.exp(size * math.log1p(-expected / size))

    return 1 - (0.8 * none(0.6) + 0.2 * none(0.3) if cause == "X" else none(0.54))


def measure(folder: Path, size: int, cause: str, backend: str) -> tuple[float, int, float] | None:
    """Seconds, edges and the error of P(a(a1)), or None past the limits."""
    model, output = folder / "model.pbn", folder / "model.ac"
    model.write_text(MODEL.format(size=size, cause=cause, given=0.6 / size, otherwise=0.3 / size))
    done = run([*RELAC, "compile", model, "--query", "a(a1)", "--backend", backend, "-o", output], 30, 4 * GB)
    if done.failure and backend != "lifted":
        return None
    done.checked()
    circuit = relac.load_circuit(output)
    error = abs(circuit.evaluate().marginals["a(a1)"]["true"] - closed_form(size, cause))
    if not error <= TOLERANCE:
        raise SystemExit(f"{backend} is off by {error} at {size:,} individuals")
    return done.seconds, circuit.info()["edges"], error


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, cause in CAUSES.items():
            grounding = True
            for size in SIZES:
                lifted = measure(Path(folder), size, cause, "lifted")
                ground = measure(Path(folder), size, cause, "eliminate") if grounding else None
                grounding = ground is not None and ground[0] < GROUND_SECONDS
                assert lifted
                seconds, edges, error = lifted
                rows.append([name, size, seconds, edges, edges / math.log2(size), error, *(ground or (None, None))[:2]])
    header = ["Model", "Individuals", "Lifted s", "Edges", "Edges / log2 n", "Error", "Ground s", "Ground edges"]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
