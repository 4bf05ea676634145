"""The outcome of the gates, as text for people and as JUnit XML for CI servers."""

from collections.abc import Iterator

from apneabench.junit import JunitCase, to_junit
from apneabench.layout import printable
from apneabench.recordings.display import counted
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.failures import names_of
from apneabench.results.targets import metric_of


def verdicts(result: ResultData) -> str:
    """Return each detector's verdict, then a line for each failure and one for all passes."""
    lines = []
    for score in (score for score in result.detectors.values() if score.gates):
        cases = list(_cases(score))
        passed, failed, skipped = (
            [case.message for case in cases if case.status == status]
            for status in ("passed", "failure", "skipped")
        )
        gates = counted(len(passed) + len(failed), "gate")
        word, verb = ("FAILED", "fails") if failed else ("PASSED", "passes")
        lines.append(f"{word}: {score.name} {verb} {len(failed or passed)} of {gates}.")
        lines += [f"  {message}" for message in failed]
        lines += [f"  Passed: {', '.join(passed)}."] * bool(passed)
        lines += [f"  Some default targets do not apply: {why}." for why in dict.fromkeys(skipped)]
        lines += _one_sided(score)
    return printable("\n".join(lines))


def _one_sided(score: DetectorScore) -> Iterator[str]:
    """Point out an error that passes its limit only because it is negative."""
    for gate in score.targets():
        is_far = gate.met and gate.above is None and (gate.value or 0) < -abs(gate.bound)
        if is_far and metric_of(gate.name).best == "zero" and gate.name not in score.gates.targets:
            bound = f"{gate.name}={-abs(gate.bound):zg}"
            yield f"  {gate.name} is negative. To bound its size, add --target {bound}."


def junit(result: ResultData) -> bytes:
    """Return a suite for each detector, with a test for each gate."""
    return to_junit("apneabench score", {n: _cases(each) for n, each in result.detectors.items()})


def _cases(score: DetectorScore) -> Iterator[JunitCase]:
    """Yield each gate. There is a failure among them exactly if the detector does not pass."""
    judged = score.targets() if score.gates else ()
    for gate in judged:
        name = f"{gate.name} {gate.goal}"
        if gate.met is None:
            yield JunitCase(name, "skipped", gate.reason)
        else:
            yield JunitCase(name, "passed" if gate.met else "failure", str(gate))
    if faults := (*score.failures, *score.unscored):
        details = "\n".join(f"{each.record}: {each.message}" for each in faults)
        message = f"The run must be complete, but there is no result for {names_of(faults)}."
        yield JunitCase("complete run", "failure", message, details)
    elif not judged:
        yield JunitCase("complete run", "passed")
    elif all(gate.met is not False for gate in judged) and not score.meets():
        message = "No default target applies. Name a figure with --target."
        yield JunitCase("default targets", "failure", message)
