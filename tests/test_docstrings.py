"""Every public name has a numpydoc docstring, and its examples run.

An example runs as a user would run it: in an empty folder, and with only its own imports. Spacing
does not matter in its output, and ``...`` stands for any text.
"""

import doctest
import inspect
import re
import sys
from functools import cached_property

import pytest

from tests.test_docs import run_doctest
from tests.test_public import members, public_modules


def public_objects():
    """Return each public function, class, method and property once, by its first public name."""
    found = {}
    for module in public_modules():
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(value) or inspect.isclass(value):
                found.setdefault(value, path)
            for member in members(value, path) if inspect.isclass(value) else ():
                inner = inspect.getattr_static(value, member[1:], None)
                if inspect.isfunction(inner) or isinstance(inner, property | cached_property):
                    found.setdefault(inner, path + member)
    return {path: value for value, path in found.items()}


PUBLIC = public_objects()


def sections(value):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(value) or "", flags=re.MULTILINE)
    return dict(zip(["Summary", *parts[1::2]], parts[::2], strict=True))


def undocumented(function, *, needs_example):
    found, signature = sections(function), inspect.signature(function)
    text = found.get("Parameters", "") + found.get("Other Parameters", "")
    heads = re.findall(r"^(\S[^:\n]*)(?::.*)?\n +\S", text, re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(heads)))
    names = [name for name in signature.parameters if name != "self"]
    missing = [f"parameter {name}" for name in names if name not in described]
    missing += [f"no such parameter: {name}" for name in sorted(described - set(names))]
    if signature.return_annotation not in (None, "None") and not {"Returns", "Yields"} & set(found):
        missing.append("Returns")
    if needs_example and ">>>" not in found.get("Examples", ""):
        missing.append("Examples")
    return missing


@pytest.mark.parametrize("name", [n for n, value in PUBLIC.items() if inspect.isfunction(value)])
def test_a_function_documents_each_parameter_and_its_result(name):
    is_method = "." in PUBLIC[name].__qualname__
    if missing := undocumented(PUBLIC[name], needs_example=not is_method):
        pytest.fail(f"{name} lacks: {', '.join(missing)}", pytrace=False)


def test_a_gap_in_a_docstring_is_named():
    def area(width, height, unit) -> float:
        """Return the area, given the height.

        Parameters
        ----------
        width, depth
            In metres.
        unit
        """

    assert undocumented(area, needs_example=True) == [
        "parameter height",
        "parameter unit",
        "no such parameter: depth",
        "Returns",
        "Examples",
    ]


@pytest.mark.parametrize("name", [n for n, v in PUBLIC.items() if ">>>" in (v.__doc__ or "")])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    text = inspect.getdoc(PUBLIC[name])
    run_doctest(doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0))


@pytest.mark.parametrize("name", [n for n in PUBLIC if re.fullmatch(r"apneabench\.[a-z_]+", n)])
def test_help_shows_a_type_by_its_short_name(name):
    # Its module needs `from __future__ import annotations`.
    assert not re.search(r"(collections\.abc|apneabench)\.", str(inspect.signature(PUBLIC[name])))
