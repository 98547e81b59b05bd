"""The annotation that carries what SBML identifiers cannot: free names, and pairs of reactions."""

from typing import Any
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element, SubElement

NAMESPACE = "urn:switchlib:label"


def write_label(element: Element, name: str, direction: str = "") -> None:
    """Record a name, percent-encoded so that any text survives, and a direction if it has one."""
    attributes = {"xmlns:switchlib": NAMESPACE, "name": quote(name, errors="surrogatepass")}
    if direction:
        attributes["direction"] = direction
    SubElement(SubElement(element, "annotation"), "switchlib:label", attributes)


def read_label(element: Any) -> tuple[str, str]:
    """The name and the direction of a libSBML element: its id and "" unless it has a label."""
    annotation = element.getAnnotation()
    for i in range(annotation.getNumChildren() if annotation else 0):
        label = annotation.getChild(i)
        if label.getURI() == NAMESPACE and label.getAttrValue("name"):
            name = unquote(label.getAttrValue("name"), errors="surrogatepass")
            return name, label.getAttrValue("direction")
    return element.getId(), ""
