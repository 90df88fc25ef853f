"""How long an .rbn model takes to load a table of facts, as a whole process, beside pandas reading the same file."""

from __future__ import annotations

import argparse
import json
import random
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import RELAC, markdown_table, run

_MODEL = "ill([person]v) = 0.1; exposed([person]v) = n-or{ (meets(w, v) * ill(w)) | w : meets(w, v) };"
_ROWS_PER_PERSON = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    people, rng = parser.parse_args().rows // _ROWS_PER_PERSON, random.Random(0)
    pairs = [(one, other) for one in range(people) for other in rng.sample(range(people), _ROWS_PER_PERSON)]
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        model, table = Path(scratch, "contacts.rbn"), Path(scratch, "meets.csv")
        model.write_text(_MODEL)
        for valued in (False, True):
            lines = (f"p{one},p{other}" + (f",{rng.random():.6f}" if valued else "") for one, other in pairs)
            table.write_text("\n".join(["who,whom" + ",value" * valued, *lines, ""]))
            ours = run((*RELAC, "info", model, "--facts", f"meets={table}", "--json")).checked()
            if json.loads(ours.stdout)["objects"] != people:
                raise SystemExit("the model has the wrong number of objects")
            peer = run((sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", table)).checked()
            kind = "numeric" if valued else "Boolean"
            rows.append((kind, len(pairs), ours.seconds, ours.peak_bytes >> 20, ours.seconds / peer.seconds))
    print(markdown_table(["Relation", "Facts", "Seconds", "Peak MB", "Against pandas.read_csv"], rows))


if __name__ == "__main__":
    main()
