"""Imports follow the route, and the public surface stays as small as it is declared."""

import ast
from pathlib import Path

import relac

SOURCE = Path(__file__).parent.parent / "src" / "relac"

BASE = {"_bounds", "_core", "_errors", "_files", "_monitor", "_printable", "_record"}
OFFLINE = ["models", "formats", "grounding", "encoders", "compile"]
# What each part may import besides BASE and itself.
ALLOWED = {
    **dict.fromkeys(BASE, ()),
    **{part: OFFLINE[:at] for at, part in enumerate(OFFLINE)},
    "circuits": ["models"],
    "tables": ["models", "formats", "circuits"],
    "drawing": ["models", "grounding", "circuits"],
    "_api": [*OFFLINE, "circuits"],
    "cli": [*OFFLINE, "circuits", "tables", "drawing", "_api"],
    "__main__": ["cli"],
}
# Circuit's conveniences that hand over to another part, imported only when called.
DEFERRED = {"circuits": {"formats", "tables", "drawing"}}


def imports_of(tree, deferred=False):
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.ImportFrom | ast.Import):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for words in ((prefix + alias.name).split(".") for alias in node.names):
                if words[0] == "relac" and words[1:] != ["__version__"]:
                    yield words[1], deferred
        yield from imports_of(node, deferred or isinstance(node, ast.FunctionDef))


def test_imports_only_point_up_the_route():
    faults = []
    for path in SOURCE.rglob("*.py"):
        part = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for target, deferred in imports_of(ast.parse(path.read_text())) if part != "__init__" else ():
            if target not in {*BASE, part, *ALLOWED[part], *(DEFERRED.get(part, ()) if deferred else ())}:
                faults.append(f"{path.relative_to(SOURCE)} imports {target}")
    assert faults == []


def test_every_module_is_private_and_every_public_name_is_documented():
    assert [path.name for path in SOURCE.rglob("*.py") if not path.name.startswith("_")] == []
    assert [name for name in relac.__all__ if not getattr(relac, name).__doc__] == []
    manual = (SOURCE.parent.parent / "docs" / "python-api.md").read_text()
    assert [name for name in relac.__all__ if name not in manual] == []


def test_native_code_is_under_a_fifth_of_the_source():
    python = sum(len(path.read_text().splitlines()) for path in SOURCE.rglob("*.py"))
    native = sum(len(path.read_text().splitlines()) for path in (SOURCE.parent.parent / "native").iterdir())
    assert native * 5 < native + python
