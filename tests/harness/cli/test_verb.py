"""No flag of any verb is ignored in silence, and each has its place in --help."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from apneabench.cli import app, flags

VERBS = typer.main.get_command(app).commands
OPTIONS = [(v, p) for v, c in VERBS.items() for p in c.params if p.param_type_name == "option"]
SINGLE = [(v, p) for v, p in OPTIONS if not p.multiple and (p.secondary_opts or not p.is_flag)]


def parsed(verb, *words):
    """Parse the words, with whatever the verb requires, and do not run it."""
    required = [p for p in VERBS[verb].params if p.required]
    needed = [word for p in required for word in (*(o for o in p.opts[:1] if o[0] == "-"), "x")]
    return VERBS[verb].make_context(verb, [*needed, *words]).params


@pytest.mark.parametrize(("verb", "option"), SINGLE, ids=[v + p.opts[0] for v, p in SINGLE])
def test_of_two_values_the_last_is_used_with_a_warning(verb, option, capsys):
    first, last = [option.opts[0], "1"], [option.opts[-1], "0"]
    if option.is_flag:
        first, last = option.opts[:1], option.secondary_opts[:1]
    assert str(parsed(verb, *first, *last)[option.name]) in ("0", "0.0", "False")
    assert "Only the last one" in capsys.readouterr().err
    if not option.required:
        parsed(verb, *last, *last)
        assert "Only the last one" not in capsys.readouterr().err


def test_the_warning_names_both_values(capsys):
    parsed("score", "--truth", "a", "--data=x", "--data=y", "--truth=b", "--lag=5", "--lag=5.0")
    assert flags.assignments("--set", ["k=1", "j=3", "k=2", "j=3"]) == {"k": "2", "j": "3"}
    assert capsys.readouterr().err.splitlines() == [
        "warning: You gave --truth a and --truth b. Only the last one, --truth b, is used.",
        "warning: You gave --set k=1 and --set k=2. Only the last one, --set k=2, is used.",
    ]


@pytest.mark.parametrize(
    ("verb", "flag", "idle", "useful"),
    [
        ("score", "--tolerance=5", "--rule=overlap", "--rule=onset"),
        ("match", "--details", "--json", ""),
        ("score", "--jobs=0", "--scheduler=x", ""),
        ("stress", "--examples=5", "", "--shrink"),
        ("stress", "--out=x", "", "--shrink"),
        ("stress", "--nights=2", "--shrink", "--shrink --dial=noise"),
        ("stress", "--seed=0", "--replay=x", ""),
        ("train", "--seed=0", "", "-o x"),
        ("view", "--lag=0", "", "aasm"),
    ],
)
def test_a_flag_that_the_other_flags_leave_without_effect_is_named(
    verb, flag, idle, useful, capsys
):
    parsed(verb, flag, *idle.split())
    assert capsys.readouterr().err.startswith(f"warning: {flag.partition('=')[0]} has no effect")
    parsed(verb, flag, *useful.split())
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("flag", ["--epoch-rule=half", "--threshold=0.3", "--iou=0.3"])
def test_a_flag_that_the_data_leaves_without_effect_is_named(flag, cli, tmp_path):
    table = tmp_path / "events.csv"
    table.write_text("start,end,type\n100,120,apnea\n250,265,apnea\n")
    assert f"{flag.partition('=')[0]} has no effect" in cli("match", table, table, flag).err
    assert "no effect" not in cli("match", table, table).err


@pytest.mark.parametrize("verb", VERBS)
def test_help_lists_each_flag_once_under_a_heading_and_shows_no_python(verb, cli):
    text = cli(verb, "--help").out
    assert not re.search(r"<\w+[\[>]|\{[A-Z]|\.\.\.\]?\.\.\.|^Options:", text, re.MULTILINE)
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text.partition("Examples:")[2], re.MULTILINE)
    shown = [max(p.opts, key=len) for v, p in OPTIONS if v == verb and not p.hidden]
    assert sorted(listed) == sorted([*shown, "--help"])
    assert all(p.help for v, p in OPTIONS if v == verb and not p.hidden)


def test_help_begins_with_the_common_flags(cli):
    text = cli("score", "--help").out
    order = ["Main options:", "  --data P", "Output:", "Matching events:", "  --scheduler"]
    assert sorted(order, key=text.index) == order


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("words", [["--version"], ["score", "--help"], ["list", "--json"]])
def test_a_full_disk_gives_one_error(words):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "apneabench", *words]
        ran = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1)
    assert ran.stderr.startswith("error: The output could not be written: No space left")


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("aasm --kind=ecg", "--kind ecg"),
        ("envelope --merge-gap=1 --grid=merge_gap=2", "--merge-gap"),
    ],
)
def test_a_flag_that_a_declaration_or_a_grid_overrules_is_named(words, flag, cli):
    ran = cli("score", *words.split(), "--records=hypopneas", "--jobs=0", "--json")
    assert f"{flag} has no effect" in ran.err
