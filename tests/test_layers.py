"""A folder imports only from the rows below its own."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ROWS = (
    ("recordings",),
    ("reference", "scoring", "synthetic"),
    ("fixtures",),
    ("candidates",),
    ("harness",),
)
HEIGHT = {folder: height for height, row in enumerate(ROWS) for folder in row}


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield from (f"{module}.{alias.name}" for alias in node.names)


def forbidden_imports(folder, source):
    for name in imported_names(source):
        top, second, *_ = f"{name}.".split(".")
        if top == "apneabench":
            target = second if second in HEIGHT else "harness"
            if target != folder and HEIGHT[target] >= HEIGHT[folder]:
                yield name
        elif not top or top in (*HEIGHT, "tests", "benchmarks"):
            yield name


@pytest.mark.parametrize("folder", HEIGHT)
def test_a_folder_imports_only_downwards(folder):
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files
    found = {str(file): list(forbidden_imports(folder, file.read_bytes())) for file in files}
    assert {file: names for file, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "from apneabench.scoring import Rule",
        "from apneabench import synthetic",
        "import apneabench",
        "from apneabench.layout import table",
        "def late():\n    import apneabench.fixtures.named",
        "from ..scoring import Rule",
        "import recordings",
    ],
)
def test_an_import_upwards_sideways_or_by_folder_name_is_caught(source):
    assert list(forbidden_imports("reference", source))
