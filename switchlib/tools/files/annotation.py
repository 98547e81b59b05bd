"""The annotation that carries what SBML cannot: free names, and the role that an element plays for us.

A reaction may be the "forward" or the "reverse" of a pair. An event may be "scheduled" by `at` or `every`,
with a parameter as its "counter". A parameter with a rule may be "derived", and so no observable.
A reactant or a product may have an id only for its "stoichiometry" to be assigned.
"""

from typing import Any, NamedTuple
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element, SubElement

NAMESPACE = "urn:switchlib:label"


class Label(NamedTuple):
    name: str
    role: str


def write_label(element: Element, name: str, role: str = "") -> None:
    """Record a name, percent-encoded so that any text survives, and a role if it has one."""
    attributes = {"xmlns:switchlib": NAMESPACE, "name": quote(name, errors="surrogatepass")}
    if role:
        attributes["direction" if element.tag == "reaction" else "role"] = role
    SubElement(SubElement(element, "annotation"), "switchlib:label", attributes)


def read_label(element: Any) -> Label:
    """The name and the role of a libSBML element: its id and "" unless it has a label."""
    annotation = element.getAnnotation()
    for i in range(annotation.getNumChildren() if annotation else 0):
        label = annotation.getChild(i)
        if label.getURI() == NAMESPACE and label.getAttrValue("name"):
            name = unquote(label.getAttrValue("name"), errors="surrogatepass")
            return Label(name, label.getAttrValue("direction") or label.getAttrValue("role"))
    return Label(element.getId(), "")
