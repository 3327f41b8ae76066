"""Check results as JUnit XML: a suite for each file, and a case for each required check."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from vfcli.formats.output import PathLike, open_output
from vfcli.support.text import printable


def write_junit(records: Sequence[Mapping[str, Any]], path: PathLike) -> None:
    """`records` are the objects that `vfit check --json` prints."""
    root, uses = ElementTree.Element("testsuites", name="vfit check"), Counter[str]()
    for record in records:
        name = printable(record["file"])
        suite = ElementTree.SubElement(root, "testsuite", name=name)
        # Jenkins splits a class name at its dots, and GitLab keeps only the first of equal names.
        uses[plain := name.replace(".", "_")] += 1
        labels = {"classname": plain if uses[plain] == 1 else f"{plain} ({uses[plain]})"}
        if "message" in record:
            _add_fault(ElementTree.SubElement(suite, "testcase", labels, name="read"), "error", record["message"])
        for check in (check for check in record.get("checks", ()) if check["required"]):
            case = ElementTree.SubElement(suite, "testcase", labels, name=printable(check["name"]))
            if not check["ok"]:
                _add_fault(case, "failure", check["detail"])
            ElementTree.SubElement(case, "system-out").text = printable(check["detail"])
    for group in (*root, root):
        for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            group.set(attribute, str(len(group.findall(f".//{tag}"))))
    ElementTree.indent(root)
    with open_output(path) as stream:
        stream.write(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")


def _add_fault(case: ElementTree.Element, tag: str, message: str) -> None:
    """GitLab shows the body, and others the attribute."""
    ElementTree.SubElement(case, tag, message=printable(message)).text = printable(message)
