"""``apneabench check``."""

import re
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apneabench.cli import flags, scoring_flags
from apneabench.layout import printable
from apneabench.version import VERSION

if TYPE_CHECKING:
    from apneabench.conformance.results import CheckResult


def command(
    detectors: Annotated[list[str], typer.Argument(metavar="DETECTOR...", show_default=False)],
    only: Annotated[
        list[str] | None, typer.Option(metavar="CHECK", help="Run only this check. Repeatable.")
    ] = None,
    level: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only failures at this level decide the exit status: protocol, aasm, convention "
            "or robustness. Repeatable. The default is all.",
        ),
    ] = None,
    measure: Annotated[
        bool, typer.Option("--measure", help="Measure the limits that the detector really applies.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html",
            help="Write the results, with the data sheet and a plot of each failure.",
        ),
    ] = None,
    expect_failure: Annotated[
        list[str] | None,
        typer.Option(metavar="CHECK=REASON", help="Let this check fail. Repeatable."),
    ] = None,
    kind: flags.Kind = None,
    types: flags.Types = None,
    hypopnea_rule: flags.HypopneaRule = None,
    rates: flags.Rates = None,
    channels: flags.Channels = None,
    implements: Annotated[
        str | None,
        typer.Option(metavar="REFERENCE", help="apdet, odi3 or three-stage, to agree with."),
    ] = None,
    settings: scoring_flags.Set = None,
    timeout: flags.Timeout = 60.0,
    as_json: flags.Json = False,
    junit: flags.Junit = None,
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the recording that shows each failure.")
    ] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Check detectors against the scoring rules, and say what is wrong.

    DETECTOR is a name from `apneabench list`, file.py:function, package.module:function or
    'cmd:PROGRAM ARGS {input}'. The exit status is 1 unless every detector passes.

    \b
    Examples:
      apneabench check my_detector.py:detect
      apneabench check my_detector.py:detect --level protocol --level aasm
      apneabench check resmed --measure --report check.html
      apneabench check pitfall-leak --save failures
      apneabench check my_detector.py:detect --expect-failure 'merging=we never merge'
      apneabench check aasm apdet three-stage --junit conformance.xml
    """
    from apneabench.candidates.protocol import Declaration
    from apneabench.conformance.results import junit_cases
    from apneabench.conformance.running import checks_for, levels_of, run_checks
    from apneabench.conformance.under_test import DetectorUnderTest
    from apneabench.junit import to_junit
    from apneabench.recordings.atomic import refuse_existing, staged_file

    declared = Declaration.of(
        **flags.declarations(kind, types, hypopnea_rule, rates, channels),
        implements=implements,
        expected_failures=flags.assignments("--expect-failure", expect_failure),
    )
    levels = levels_of(level)
    changes = flags.assignments("--set", settings)
    refuse_existing([junit] if junit else [], overwrite=overwrite)
    if report:
        from apneabench.report.page import check_report_path

        check_report_path(report, overwrite=overwrite)
    results = []
    with ExitStack() as stack:
        # All are loaded first, so that a misspelt name costs no run.
        loaded = [
            stack.enter_context(
                DetectorUnderTest(name, declared, timeout=timeout, settings=changes)
            )
            for name in dict.fromkeys(detectors)
        ]
        for tested, checks in [(each, checks_for(each, only or None)) for each in loaded]:
            with tested:
                sheet = measure or report is not None
                results.append(run_checks(tested, checks, levels, measure=sheet, progress=True))
            if not as_json:
                print("\n" * (len(results) > 1) + str(results[-1]), flush=True)
    if as_json:
        by_name = {result.detector: result.to_dict() for result in results}
        document = {"schema": 1, "version": VERSION, "passed": all(results), "detectors": by_name}
        scoring_flags.print_json(document)
    elif len(results) > 1:
        failing = ", ".join(result.detector for result in results if not result)
        print(
            printable(
                f"\nThese fail: {failing}." if failing else f"\nAll {len(results)} detectors pass."
            )
        )
    if junit:
        with staged_file(junit, overwrite=overwrite) as scratch:
            suites = {result.detector: junit_cases(result) for result in results}
            scratch.write_bytes(to_junit("apneabench check", suites))
    if report:
        from apneabench.report import write_check_report

        write_check_report(results, report, overwrite=overwrite)
    if save:
        for number, result in enumerate(results, 1):
            own = f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', result.detector)[-60:].strip('-')}"
            _save(result, save / own if len(results) > 1 else save, overwrite, settings or [])
    raise typer.Exit(0 if all(results) else 1)


def _save(result: "CheckResult", folder: Path, overwrite: bool, settings: list[str]) -> None:
    from apneabench.recordings.display import counted

    if saved := result.save_failures(folder, overwrite=overwrite):
        words = ["apneabench", "score", result.detector, f"--data={next(iter(saved.values()))}"]
        words += [f"--kind={result.kind}", *(f"--set={setting}" for setting in settings)]
        told = f"Saved {counted(len(saved), 'recording')} in {folder}. To score the first:"
        scoring_flags.tell([f"{told}\n  {shlex.join(words)}"])
