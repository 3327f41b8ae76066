"""Check results as JUnit XML: a suite for each file, and a case for each required check."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from vfcli.formats.output import PathLike, open_output
from vfcli.support.text import printable


def write_junit(records: Sequence[Mapping[str, Any]], path: PathLike) -> None:
    """`records` are the objects that `vfit check --json` prints."""
    root = ElementTree.Element("testsuites", name="vfit check")
    for record in records:
        name = printable(record["file"])
        suite = ElementTree.SubElement(root, "testsuite", name=name)
        if "message" in record:
            case = ElementTree.SubElement(suite, "testcase", classname=name, name="read")
            ElementTree.SubElement(case, "error", message=printable(record["message"]))
        for check in (check for check in record.get("checks", ()) if check["required"]):
            case = ElementTree.SubElement(suite, "testcase", classname=name, name=printable(check["name"]))
            if not check["ok"]:
                ElementTree.SubElement(case, "failure", message=printable(check["detail"]))
            ElementTree.SubElement(case, "system-out").text = printable(check["detail"])
    for group in (*root, root):
        for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            group.set(attribute, str(len(group.findall(f".//{tag}"))))
    ElementTree.indent(root)
    with open_output(path) as stream:
        stream.write(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
