"""The values that a data set's references stand for, in the order in which they are sent."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from rtlocator.formats.scl.document import TRANSFORMER_CLASSES
from rtlocator.model import limits
from rtlocator.model.errors import FormatError
from rtlocator.model.text import quoted

_VALUE_TYPES = ("INT32", "FLOAT32")
_MULTIPLIERS = {"": 1.0, "0": 1.0, "m": 1e-3, "-3": 1e-3, "c": 1e-2, "-2": 1e-2, "k": 1e3, "3": 1e3}
_SCALES = (1e-9, 1e9)  # no instrument has a count outside these
_MOST_ATTRIBUTES = 256  # of one data object; a sampled value has about twenty, and a type may contain itself
_DEEPEST_TYPE = 8  # the standard's deepest is four, as in phsA.cVal.mag.f


class UnreadableDataSetError(FormatError):
    """One stream cannot be described. The file's others still can."""


class Node(NamedTuple):
    """A logical node within one device."""

    device: str
    prefix: str
    node_class: str
    number: str

    @classmethod
    def named_by(cls, reference: Element, own_device: str = "") -> "Node":
        device = reference.get("ldInst") or own_device
        return cls(device, reference.get("prefix", ""), reference.get("lnClass", ""), reference.get("lnInst", ""))


class Member(NamedTuple):
    node: Node
    node_type: str
    data_object: str
    description: str
    is_float: bool
    per_count: float | None  # volts or amperes, where the file says

    @property
    def quantity(self) -> str:
        """The letter I or V, or nothing for what is neither."""
        return TRANSFORMER_CLASSES.get(self.node.node_class, "")

    @property
    def reference(self) -> str:
        return f"{self.node.device}/{''.join(self.node[1:])}.{self.data_object}"


class _Attribute(NamedTuple):
    path: str
    basic_type: str
    constraint: str
    default: str | None


class Templates:
    def __init__(self, root: Element) -> None:
        self._types = {(each.tag, each.get("id")): each for each in root.iterfind("DataTypeTemplates/*")}
        self._children: dict[Element, dict[str | None, Element]] = {}
        self._attributes: dict[Element, list[_Attribute]] = {}

    def attributes(self, node_type: str, data_object: str) -> list[_Attribute]:
        holder = self._type("LNodeType", node_type)
        for name in data_object.split(".")[:_DEEPEST_TYPE]:
            if holder not in self._children:
                self._children[holder] = {child.get("name"): child for child in holder}
            if name not in self._children[holder]:
                raise UnreadableDataSetError(f"the type {quoted(holder.get('id'))} has no data object {quoted(name)}")
            holder = self._type("DOType", self._children[holder][name].get("type"))
        if holder not in self._attributes:
            self._attributes[holder] = list(self._leaves(holder, (), "", iter(range(_MOST_ATTRIBUTES))))
        return self._attributes[holder]

    def _type(self, kind: str, name: str | None) -> Element:
        if (kind, name) not in self._types:
            raise UnreadableDataSetError(f"the file lacks the {kind} {quoted(name)}")
        return self._types[kind, name]

    def _leaves(
        self, holder: Element, above: tuple[str, ...], constraint: str, allowance: Iterator[int]
    ) -> Iterator[_Attribute]:
        for child in holder:
            if len(above) > _DEEPEST_TYPE or next(allowance, None) is None:
                raise UnreadableDataSetError(f"the type {quoted(holder.get('id'))} is too large, or contains itself")
            path, own = (*above, child.get("name", "")), child.get("fc", constraint)
            if child.tag == "SDO" or child.get("bType") == "Struct":
                inner = self._type("DOType" if child.tag == "SDO" else "DAType", child.get("type"))
                yield from self._leaves(inner, path, own, allowance)
            else:
                is_array = child.get("count", "0") != "0"
                yield _Attribute(".".join(path), child.get("bType", "") + "[]" * is_array, own, child.findtext("Val"))


def members_of(data_set: Element, own_device: str, nodes: dict[Node, Element], templates: Templates) -> list[Member]:
    """Raises unless the samples are 32-bit values, all with a quality word after them or all without."""
    if len(data_set) > 2 * limits.MAX_SCL_MEMBERS:
        raise UnreadableDataSetError(f"its data set is past the limit of {limits.MAX_SCL_MEMBERS} values")
    members, layout = [], ""
    for reference in data_set.iterfind("FCDA"):
        node, data_object = Node.named_by(reference, own_device), reference.get("doName", "")
        if node not in nodes:
            raise UnreadableDataSetError(f"its data set names {quoted(''.join(node[1:]))}, which the device lacks")
        attributes = templates.attributes(nodes[node].get("lnType", ""), data_object)
        for sent in _sent(reference, attributes):
            layout += "q" if sent.basic_type == "Quality" else "v"
            if sent.basic_type != "Quality":
                members.append(_member(node, nodes[node], data_object, attributes, sent.basic_type == "FLOAT32"))
    if not 0 < len(members) <= limits.MAX_SCL_MEMBERS:
        raise UnreadableDataSetError(f"its data set has {len(members)} values, not 1 to {limits.MAX_SCL_MEMBERS}")
    if layout not in ("v" * len(members), "vq" * len(members)):
        raise UnreadableDataSetError("its quality words do not each follow their value")
    return members


def _sent(reference: Element, attributes: list[_Attribute]) -> list[_Attribute]:
    name = reference.get("daName", "")
    chosen = [
        each
        for each in attributes
        if each.constraint == reference.get("fc", "MX") and (not name or f"{each.path}.".startswith(f"{name}."))
    ]
    # Types often offer more than merging units send: a time stamp, or the value both as an integer and as a float.
    chosen = [each for each in chosen if name or each.basic_type != "Timestamp"]
    integers = {each.path.removesuffix(".i") for each in chosen if each.path.endswith(".i")}
    chosen = [each for each in chosen if not (each.path.endswith(".f") and each.path[:-2] in integers)]
    others = [each.basic_type for each in chosen if each.basic_type not in (*_VALUE_TYPES, "Quality")]
    if others or not chosen:
        found = f"of the type {quoted(others[0])}" if others else "not in its type"
        named = quoted(f"{reference.get('doName', '')}.{name}".strip("."))
        raise UnreadableDataSetError(f"{named} is {found}, and only INT32 and FLOAT32 values are read")
    return chosen


def _member(node: Node, element: Element, data_object: str, attributes: list[_Attribute], is_float: bool) -> Member:
    instance = _child(element, data_object)

    def setting(path: str) -> str:
        """This device's own value, or else its type's."""
        own = instance
        for name in path.split("."):
            own = _child(own, name)
        stated = None if own is None else own.findtext("Val")
        return (stated or next((each.default for each in attributes if each.path == path), None) or "").strip()

    try:
        factor = 1.0 if is_float else float(setting("sVC.scaleFactor") or 0)
        per_count = factor * _MULTIPLIERS[setting("units.multiplier")]
        is_plain = (not per_count or _SCALES[0] < abs(per_count) < _SCALES[1]) and (
            is_float or not float(setting("sVC.offset") or 0)
        )
    except (ValueError, KeyError):
        is_plain = False
    if not is_plain:
        raise UnreadableDataSetError(f"{quoted(''.join(node[1:]))} has an offset, or a scale that cannot be read")
    description = (instance is not None and instance.get("desc")) or element.get("desc", "")
    return Member(node, element.get("lnType", ""), data_object, description, is_float, per_count or None)


def _child(parent: Element | None, name: str) -> Element | None:
    children = () if parent is None else parent[:_MOST_ATTRIBUTES]
    return next((child for child in children if child.get("name") == name), None)
