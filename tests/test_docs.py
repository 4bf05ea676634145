"""The examples in the docs run and print what the docs show, and their links lead somewhere.

Each page's examples run in order in one empty folder:

- A ``python`` block runs, or is saved as a file if its first line is ``# name.py``.
- A ``pycon`` block runs as a doctest.
- In a ``console`` block, each ``$ apneabench`` line runs. It must end with status 0, or with the
  status that a closing ``# exit status N`` gives. ``$ cat FILE`` shows a file. ``$ cc`` runs
  too, and so does ``$ tox`` if it installs nothing. Without a C compiler, their page is skipped.
- Any other block is saved if the text before it ends in a file's name in backticks and a colon.

Lines under a command must be what it prints, on standard output and standard error. Spacing does
not matter, and ``...`` stands for any text. A command with no lines under it may print anything.

``python -m tests.test_docs PAGE...`` replaces each wrong output on those pages by the whole real
one. To get the output of a new command, put a line with ``?`` under it first.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from contextlib import redirect_stderr
from difflib import unified_diff
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:`([\w./-]+\.\w+)`:\s*)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(\$ (?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", re.MULTILINE)
DOCTEST_FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
REFRESH = "APNEABENCH_REFRESH_DOCS"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def agrees(shown, printed):
    shown, printed = ("".join(text.split()) for text in (shown, printed))
    return not shown or doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)


def installs_nothing(tox_ini):
    text = tox_ini.read_text(encoding="utf-8") if tox_ini.exists() else ""
    return "skip_install = true" in text and not re.search(r"^(deps|requires)\b", text, re.M)


def run_program(program, words, status):
    """Run the C compiler or tox. tox finds this apneabench, and gets an environment without pip."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler with the name cc")
    if program == "tox":
        pytest.importorskip("tox")
    # In CI, tox would ask the missing pip for a list of packages.
    start = (
        [sys.executable, "-m", "tox", "--no-list-dependencies"] if program == "tox" else [program]
    )
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    own = {name: value for name, value in os.environ.items() if not name.startswith("TOX_")}
    own |= {"PATH": path, "VIRTUALENV_NO_SEED": "1", "NO_COLOR": "1"}
    ran = subprocess.run([*start, *words], env=own, capture_output=True, text=True, check=False)
    assert ran.returncode == status, ran.stdout + ran.stderr
    return ran.stdout


def run_command(line, cli):
    """Return what a terminal would show, or None for a program that is not run here."""
    program, *words = shlex.split(line.removeprefix("$ ").replace("\\\n", " "), comments=True)
    if program == "cat":
        return Path(*words).read_text(encoding="utf-8")
    status = int(found[1]) if (found := re.search(r"# exit status (\d)$", line)) else 0
    if program == "cc" or (program == "tox" and installs_nothing(Path("tox.ini"))):
        return run_program(program, words, status)
    if program != "apneabench":
        return None
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    cli("--version")  # Takes away what earlier examples printed.
    with redirect_stderr(sys.stderr if target else sys.stdout):
        ran = cli(*words)
    assert ran.status == status, f"{line}{ran.out}{ran.err}"
    if target:
        Path(target).write_text(ran.out)
    return ran.err if target else ran.out + ran.err


def run_console(text, cli):
    """Return the block with each wrong output replaced by the real one."""

    def run(command):
        line, shown = command.groups()
        printed = run_command(line, cli)
        if printed is None or agrees(shown, printed):
            return command[0]
        return line + "".join(f"{row.rstrip()}\n" for row in printed.splitlines())

    return COMMAND.sub(run, text)


def run_doctest(test):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=DOCTEST_FLAGS)
    if runner.run(test, out=report.append, clear_globs=False).failed:
        pytest.fail("".join(report), pytrace=False)


def run_page(page, name, cli):
    """Run the examples, and return the page with the real outputs."""
    namespace = {"__name__": "__main__"}

    def run(block):
        file, language, text = block.groups()
        named = re.match(r"# (\w+\.py)\n", text)
        if language == "console":
            return f"{page[block.start() : block.start(3)]}{run_console(text, cli)}```"
        if language == "pycon":
            test = doctest.DocTestParser().get_doctest(text, namespace, name, None, 0)
            run_doctest(test)
            namespace.update(test.globs)
        elif language == "python" and not named:
            exec(compile(text, f"<{name}>", "exec"), namespace)
        elif named or file:
            path = Path(named[1] if named else file)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        return block[0]

    return BLOCK.sub(run, page)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("COLUMNS", "100")
    shown = page.read_text(encoding="utf-8")
    real = run_page(shown, page.name, cli)
    if REFRESH in os.environ:
        page.write_text(real, encoding="utf-8")
    elif real != shown:
        changes = "\n".join(unified_diff(shown.splitlines(), real.splitlines(), "shown", "real"))
        pytest.fail(f"{changes}\nTo accept: python -m tests.test_docs {name_of(page)}", False)


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("", True),
        ("F1   0.91\n  of 2\nnights\n", True),
        ("F1 0.91\n...\n", True),
        ("...\nof ... nights\n", True),
        ("F1 0.92\n...\n", False),
        ("F1 0.91\n", False),
        ("...\nnights\n...\nF1\n...\n", False),
    ],
)
def test_an_output_may_differ_only_in_spacing_and_at_three_dots(shown, expected):
    assert agrees(shown, "F1 0.91\nof 2 nights\n") is expected


def test_a_wrong_output_is_replaced_and_the_rest_is_kept(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "Save `a.txt`:\n\n```text\nright\n```\n\n```console\n$ cat a.txt\n$ cat a.txt\n{}\n```\n"
    assert run_page(page.format("wrong"), "page", cli) == page.format("right")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.is_file(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [name_of(page) for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


def test_the_site_lists_every_page():
    listed = re.findall(r" (\S+\.md)$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.M)
    assert {f"docs/{name}" for name in listed} - {"docs/index.md"} == set(map(name_of, PAGES[1:]))


if __name__ == "__main__":
    os.environ[REFRESH] = "1"
    chosen = [name_of(Path(page).resolve()) for page in sys.argv[1:]] or sys.exit(__doc__)
    sys.exit(pytest.main(["-q", *(f"{__file__}::test_the_examples_run[{n}]" for n in chosen)]))
