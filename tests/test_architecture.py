"""Imports point one way, and the public surface stays as small as it is declared."""

import ast
from pathlib import Path

import relac

SOURCE = Path(__file__).parent.parent / "src" / "relac"

# A room imports only from those after it.
ROOMS = ["cli", "api", "learning", "tables", "drawing", "circuits", "compile", "encoders", "languages", "fobb"]
ROOMS += ["models", "support", "_core"]
PICKLE_SHIM = "circuits/_circuit.py"


def imports():
    """Each module's path and what it imports, wherever the import stands, as tuples of names."""
    for path in SOURCE.glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                assert not getattr(node, "level", 0), "imports are absolute"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for words in ((prefix + alias.name).split(".") for alias in node.names):
                    if words[0] == "relac" and words[1:] != ["__version__"]:
                        yield path.relative_to(SOURCE).parts, tuple(words[1:])


def test_imports_only_point_down_the_list_of_rooms():
    upward = {"/".join(path) for path, target in imports() if ROOMS.index(target[0]) < ROOMS.index(path[0])}
    assert upward == {PICKLE_SHIM}


def test_no_language_imports_another_and_no_back_end_knows_one():
    languages = {path.parent.name for path in SOURCE.glob("languages/*/grounder.py")}
    assert {"networks", "rbn", "pbn", "problog"} <= languages
    faults = [
        (path, target)
        for path, target in imports()
        if target[0] == "languages" and target[1] in languages and target[1] != path[1]
        if path[0] in ("compile", "encoders") or path[1] in languages
    ]
    assert faults == []


def test_tests_mirror_the_source():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert [folder for folder in folders if not (SOURCE / folder).is_dir()] == []


def test_no_module_has_a_leading_underscore():
    assert [str(path.relative_to(SOURCE)) for path in SOURCE.rglob("_[!_]*.py")] == [PICKLE_SHIM]


def test_every_public_name_is_documented():
    assert [name for name in relac.__all__ if not getattr(relac, name).__doc__] == []
    manual = (SOURCE.parent.parent / "docs" / "python-api.md").read_text()
    assert [name for name in relac.__all__ if name not in manual] == []


def test_native_code_is_under_a_fifth_of_the_source():
    python = sum(len(path.read_text().splitlines()) for path in SOURCE.rglob("*.py"))
    native = sum(len(path.read_text().splitlines()) for path in (SOURCE.parent.parent / "native").rglob("*.?pp"))
    assert native * 5 < native + python
