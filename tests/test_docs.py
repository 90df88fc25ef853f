"""Runs the examples of the manual: each ```python block, and each `$` line of a ```console block.

The lines shown after a command must appear in its output, in order. `...` stands for anything. The pages
that teach show their output whole.
"""

import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHOWN_WHOLE = ("tutorial.md", "recipes.md")
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def squeezed(line):
    return " ".join(line.split())


def run_console(block, whole):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for example in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *shown = example.splitlines()
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            env={**os.environ, "PATH": path},
        )
        assert "Traceback" not in done.stdout
        assert done.returncode == 0 or any("error" in line for line in shown), f"{command}\n{done.stdout}"
        assert not whole or done.stdout.splitlines() == shown, command
        printed = map(squeezed, done.stdout.splitlines())
        for line in (line for line in map(squeezed, shown) if line.strip(".")):
            pattern = ".*".join(map(re.escape, line.split("...")))
            assert any(re.fullmatch(pattern, each) for each in printed), f"{command}\nlacks {line!r}:\n{done.stdout}"


def run_python(block, names, page):
    if not block.startswith(">>>"):
        exec(compile(block, page.name, "exec"), names)
        return
    test = doctest.DocTestParser().get_doctest(block, names, page.name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test, clear_globs=False).failed == 0
    names.update(test.globs)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in BLOCK.findall(page.read_text()):
        if language == "console":
            run_console(block, page.name in SHOWN_WHOLE)
        else:
            run_python(block, names, page)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    linked = {
        page: {(page.parent / link).resolve() for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())}
        for page in PAGES
    }
    assert [(page.name, target.name) for page in PAGES for target in linked[page] if not target.exists()] == []
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked[PAGES[0]]] == []


def test_docstring_examples_run():
    source = ROOT / "src"
    paths = [path for path in source.rglob("*.py") if ">>> " in path.read_text()]
    modules = [importlib.import_module(".".join(path.relative_to(source).with_suffix("").parts)) for path in paths]
    assert modules
    assert [module.__name__ for module in modules if doctest.testmod(module).failed] == []
