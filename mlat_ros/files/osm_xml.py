"""Turns OpenStreetMap's XML into the elements of Overpass JSON."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mlat_ros.base.errors import InputError


def _points(parent: ElementTree.Element) -> dict[str, Any]:
    nodes = parent.findall("nd")
    placed = [node.attrib for node in nodes if "lat" in node.attrib]
    return {"geometry": placed} if placed else {"nodes": [node.get("ref") for node in nodes]}


def _element(item: ElementTree.Element) -> dict[str, Any]:
    tags = {tag.get("k"): tag.get("v") for tag in item.findall("tag")}
    own: dict[str, Any] = {**item.attrib, "type": item.tag, "tags": tags}
    if item.tag == "relation":
        own["members"] = [m.attrib | (_points(m) if len(m) else {}) for m in item.findall("member")]
    return own | _points(item) if item.tag == "way" else own


def parse_xml(text: str, path: Path) -> dict[str, Any]:
    start = text[:2000].lower()
    if "<html" in start or "<!doctype" in text.lower():  # Which also keeps entities out.
        raise InputError(
            f"{path}: this is HTML, or XML with a DOCTYPE, and no export of OpenStreetMap"
        )
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    if root.tag != "osm":
        raise InputError(f"{path}: XML of OpenStreetMap begins with <osm>")
    present = (i for i in root if i.get("action") != "delete" and i.get("visible") != "false")
    return {"elements": [_element(i) for i in present if i.tag in ("node", "way", "relation")]}
