"""An SCL file as a tree of only the elements that bear on sampled values, read within the stated limits."""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError, SubElement

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from rtlocator.formats.text import decode_text, narrowed
from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.text import quoted

TRANSFORMER_CLASSES = {"TCTR": "I", "TVTR": "V"}
_KEPT = {
    *("Substation", "VoltageLevel", "Bay", "Line", "Process", "ConductingEquipment", "SubEquipment", "LNode"),
    *("Communication", "SubNetwork", "ConnectedAP", "SMV", "Address", "P"),
    *("IED", "AccessPoint", "Server", "LDevice", "LN0", "LN", "DOI", "SDI", "DAI", "Val"),
    *("DataSet", "FCDA", "SampledValueControl", "Protocol"),
    *("DataTypeTemplates", "LNodeType", "DO", "DOType", "SDO", "DA", "DAType", "BDA"),
}
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]{1,40})""")


def parse_document(raw: bytes) -> Element:
    """Tags lose their namespace, of which tools have written several."""
    builder = _Builder()
    parser = DefusedXMLParser(target=builder, forbid_dtd=True)
    try:
        parser.feed(_text_of(raw))
        parser.close()
    except DefusedXmlException:
        raise FormatError("has a DOCTYPE or entities, which SCL does not use; remove them") from None
    except (ParseError, UnicodeError) as error:
        raise FormatError(f"is not well-formed XML, as an SCD, ICD or CID file is: {error}") from None
    return builder.root


def _text_of(raw: bytes) -> str:
    """UTF-8 comes before the declared encoding, since editors save in it and leave the declaration as it was."""
    raw = narrowed(raw).lstrip().removeprefix(b"\xef\xbb\xbf").rstrip(b"\x00\x1a")
    declared = _DECLARED_ENCODING.match(raw)
    for encoding in ("utf-8", *([declared[1].decode()] if declared else [])):
        with suppress(UnicodeError, LookupError):
            if (text := raw.decode(encoding)).startswith("<"):
                return text
    return decode_text(raw)


class _Builder:
    """A station's file is mostly reports, settings and vendors' private data, which are passed over."""

    def __init__(self) -> None:
        self.root = Element("SCL")
        self._open: list[Element | None] = []  # None for an element that is passed over
        self._seen = self._kept = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition("}")[2]
        self._seen += 1
        if len(self._open) >= limits.MAX_SCL_DEPTH:
            raise LimitError(f"nests deeper than the limit of {limits.MAX_SCL_DEPTH} elements")
        if self._seen > limits.MAX_SCL_ELEMENTS or self._kept > limits.MAX_SCL_KEPT_ELEMENTS:
            raise LimitError("has more elements than the limit; export the merging unit's own CID file")
        if not self._open:
            if tag != "SCL":
                raise FormatError(f"is XML, but not SCL: its root element is {quoted(tag)}")
            self._open.append(self.root)
            return
        parent = self._open[-1]
        if parent is None or tag not in _KEPT or (tag == "DOI" and parent.get("lnClass") not in TRANSFORMER_CLASSES):
            self._open.append(None)
        else:
            self._kept += 1
            self._open.append(SubElement(parent, tag, {key: value.strip() for key, value in attributes.items()}))

    def data(self, text: str) -> None:
        element = self._open[-1] if self._open else None
        if element is not None and element.tag in ("P", "Val", "Protocol"):
            element.text = ((element.text or "") + text).lstrip()[: limits.MAX_NAME_CHARACTERS]

    def end(self, _tag: str) -> None:
        self._open.pop()
