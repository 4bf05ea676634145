"""Results as JUnit XML, which CI servers show as tests."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from apneabench.conformance.results import CheckOutcome, CheckResult
from apneabench.layout import printable


def to_junit(results: Iterable[CheckResult]) -> bytes:
    """Return one suite for each detector, with one test case for each check."""
    root = Element("testsuites", name="apneabench check")
    for result in results:
        name = printable(result.detector)
        suite = SubElement(root, "testsuite", name=name)
        for outcome in result.checks.values():
            _describe(SubElement(suite, "testcase", classname=name, name=outcome.name), outcome)
        if not (result.passed or result.failures):
            case = SubElement(suite, "testcase", classname=name, name="any-check-passed")
            SubElement(case, "failure", message="No check passed, which is no pass.")
        for count, path in (
            ("tests", "testcase"),
            ("failures", "*/failure"),
            ("skipped", "*/skipped"),
        ):
            suite.set(count, str(len(suite.findall(path))))
        suite.set("errors", "0")
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _describe(case: Element, outcome: CheckOutcome) -> None:
    reason = printable(outcome.reason or "")
    if outcome.status == "fail":
        message = printable(f"Expected {outcome.expected}")
        SubElement(case, "failure", message=message).text = outcome.explanation
    elif outcome.status == "expected-failure":
        SubElement(
            case, "skipped", message=f"Expected failure: {reason}"
        ).text = outcome.explanation
    elif outcome.status == "not-applicable":
        SubElement(case, "skipped", message=f"Not applicable: {reason}")
    elif outcome.status == "unexpected-pass":
        SubElement(case, "system-out").text = f"Passed, though expected to fail: {reason}"
