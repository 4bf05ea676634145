"""JUnit XML, which CI servers show as a list of tests."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from apneabench.layout import printable


@dataclass(frozen=True)
class JunitCase:
    """One test: its `name`, how it ended, a `message` of one line, and any longer `details`."""

    name: str
    status: Literal["passed", "failure", "skipped"]
    message: str = ""
    details: str = ""


def to_junit(title: str, suites: Mapping[str, Iterable[JunitCase]]) -> bytes:
    """Return a document with one suite for each name, such as each detector."""
    root = Element("testsuites", name=title)
    for name, cases in suites.items():
        suite = SubElement(root, "testsuite", name=printable(name))
        for case in cases:
            test = SubElement(suite, "testcase", classname=printable(name))
            test.set("name", printable(case.name))
            if case.status != "passed":
                ending = SubElement(test, case.status, message=printable(case.message))
                ending.text = printable(case.details)
            elif case.message:
                SubElement(test, "system-out").text = printable(case.message)
        counted = {"tests": "testcase", "failures": "*/failure", "skipped": "*/skipped"}
        suite.attrib |= {count: str(len(suite.findall(path))) for count, path in counted.items()}
        suite.set("errors", "0")
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
