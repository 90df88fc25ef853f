"""The C++ inner loops. Arrays must be C-contiguous and of exactly the stated type."""

from relac.models._arrays import Floats, Ints

# Search

# Elimination

# Passes

# Tables
def whole_records(data: bytes, delimiter: int, longest_quoted: int, most: int, limit: int) -> tuple[int, int, int]: ...
def cut_csv(data: bytes, delimiter: int, longest_quoted: int) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]: ...
def cut_json_lines(data: bytes) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]: ...
def place_cells(codes: Ints, starts: Ints, columns: Ints, states: Ints, matrix: Ints, width: int) -> Ints: ...
def write_rows(
    values: Floats, rows: int, is_word: Ints, words: bytes, word_starts: Ints, missing: int
) -> tuple[Ints, Ints]: ...
