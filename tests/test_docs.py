"""The examples in the docs run, and their links lead somewhere.

Each page's examples run in order in one empty folder. A ``python`` block runs, or is saved as a
file if its first line is ``# name.py``. Any other block is saved if the text before it ends in a
file's name in backticks and a colon. In a ``console`` block, each ``$ apneabench`` line runs and
must end with status 0, or with the status that a closing ``# exit status N`` gives.
"""

import re
import shlex
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`([\w./-]+\.\w+)`:\s*)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_commands(text, cli):
    for line in re.findall(r"^\$ apneabench (.*)", text.replace("\\\n", " "), re.MULTILINE):
        words = shlex.split(line, comments=True)
        words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
        expected = re.search(r"# exit status (\d)$", line)
        ran = cli(*words)
        assert ran.status == (int(expected[1]) if expected else 0), f"{line}\n{ran.out}{ran.err}"
        if target:
            Path(target).write_text(ran.out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    namespace = {"__name__": "__main__"}
    for file, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        named = re.match(r"# (\w+\.py)\n", text)
        if language == "console":
            run_commands(text, cli)
        elif language == "python" and not named:
            exec(compile(text, f"<{page.name}>", "exec"), namespace)
        elif named or file:
            path = Path(named[1] if named else file)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
