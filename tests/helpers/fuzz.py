"""Seeded mutation fuzzing. RELAC_FUZZ_ROUNDS multiplies the number of rounds."""

import os
import random
import re
import warnings

from relac import RelacError

ODD_TOKENS = [
    b"",
    b"-1",
    b"0",
    b"1e999",
    b"nan",
    b"9" * 30,
    b"9" * 5000,
    b"(" * 3000,
    b"\0",
    b"\xff",
    "é²".encode(),
    b'"',
]


def mutate(rng, data):
    for _ in range(rng.choice([1, 1, 2, 4])):
        tokens = re.findall(rb"[\w.]+|\s+|.", data, re.DOTALL) or [b""]
        at, other = rng.randrange(len(tokens)), rng.randrange(len(tokens))
        kind = rng.randrange(6)
        if kind == 0:
            del tokens[at : at + rng.choice([1, 1, 3, 20, len(tokens)])]
        elif kind == 1:
            tokens[at:at] = tokens[other : other + rng.choice([1, 5, 40])]
        elif kind == 2:
            tokens[at], tokens[other] = tokens[other], tokens[at]
        else:
            tokens[at] = [tokens[other], rng.choice(ODD_TOKENS), bytes([rng.randrange(256)])][kind - 3]
        data = b"".join(tokens)
    return data


def fuzz(sample, use, rounds=200):
    """Call `use` on mutants of the bytes `sample`. It may accept or refuse each, but only with a RelacError."""
    use(sample)
    refused = 0
    for seed in range(rounds * int(os.environ.get("RELAC_FUZZ_ROUNDS", "1"))):
        mutant = mutate(random.Random(seed), sample)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                use(mutant)
        except RelacError:
            refused += 1
        except Exception as error:
            raise AssertionError(f"seed {seed} raised {error!r} on {mutant[:2000]!r}") from error
    assert refused, "no mutant was refused, so the fuzzer is not reaching the checks"
