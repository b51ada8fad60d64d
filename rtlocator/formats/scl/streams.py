"""The sampled-values streams that an SCL file configures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from rtlocator.formats.disk import read_bounded
from rtlocator.formats.scl.document import parse_document
from rtlocator.formats.scl.members import Member, Node, Templates, UnreadableDataSetError, members_of
from rtlocator.formats.scl.names import PHASES, channel_names
from rtlocator.formats.sv.rate import STANDARD_RATES
from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.text import quoted

_NO_DEVICE = ("", "None")  # how the single-line diagram of an ICD file names its only device


@dataclass(frozen=True)
class ConfiguredStream:
    sv_id: str
    control_block: str
    address: dict[str, str]  # as the file spells it: MAC-Address, APPID, VLAN-ID
    samples_per_s: int | None = None
    samples_per_cycle: int | None = None
    members: tuple[Member, ...] = ()
    channels: tuple[str, ...] = ()  # a name for each member
    phases_by_order: bool = False  # the file does not say which member is which phase
    obstacle: str | None = None  # why the stream cannot be a terminal's input


def read_scl(path: Path) -> list[ConfiguredStream]:
    raw = read_bounded(path, limits.MAX_SCL_BYTES)
    try:
        return parse_scl(raw)
    except FormatError as error:
        raise type(error)(f"{path}: {error}") from None


def parse_scl(raw: bytes) -> list[ConfiguredStream]:
    root = parse_document(raw)
    if sum(1 for _ in root.iter("SampledValueControl")) > limits.MAX_STREAMS:
        raise LimitError(f"has more than the limit of {limits.MAX_STREAMS} streams")
    station = _Station(root)
    if not (streams := [stream for ied in root.iterfind("IED") for stream in station.streams_of(ied)]):
        raise FormatError("configures no sampled values: none of its devices has a SampledValueControl")
    return streams


class _Station:
    def __init__(self, root: Element) -> None:
        self._templates = Templates(root)
        self._addresses = {
            (point.get("iedName", ""), block.get("ldInst", ""), block.get("cbName", "")): block
            for point in root.iterfind("Communication/SubNetwork/ConnectedAP")
            for block in point.iterfind("SMV")
        }
        self._phases = {
            ("" if node.get("iedName", "") in _NO_DEVICE else node.get("iedName"), Node.named_by(node)): phase
            for part in root.iter("SubEquipment")
            if (phase := part.get("phase")) in PHASES
            for node in part.iterfind("LNode")
        }
        self._has_one_ied = len(root.findall("IED")) == 1

    def streams_of(self, ied: Element) -> Iterator[ConfiguredStream]:
        name, devices = ied.get("name", ""), ied.findall("AccessPoint/Server/LDevice")
        nodes = {
            Node(device.get("inst", ""), node.get("prefix", ""), node.get("lnClass", ""), node.get("inst", "")): node
            for device in devices
            for node in device
        }
        for device in devices:
            data_sets = {each.get("name"): each for each in device.iterfind("LN0/DataSet")}
            for control in device.iterfind("LN0/SampledValueControl"):
                stream = self._addressed(name, device.get("inst", ""), control)
                try:
                    if control.get("datSet") not in data_sets:
                        raise UnreadableDataSetError("it has no data set")
                    _check_carriage(stream, control)
                    members = members_of(
                        data_sets[control.get("datSet")], device.get("inst", ""), nodes, self._templates
                    )
                except UnreadableDataSetError as error:
                    yield replace(stream, obstacle=str(error))
                else:
                    names, by_order = channel_names(members, {m.node: self._phase(name, m.node) for m in members})
                    yield replace(stream, members=tuple(members), channels=tuple(names), phases_by_order=by_order)

    def _addressed(self, ied: str, device: str, control: Element) -> ConfiguredStream:
        name = control.get("name", "")
        block = self._addresses.get((ied, device, name), Element("SMV"))
        address = {each.get("type", ""): (each.text or "").strip() for each in block.iterfind("Address/P")}
        stream = ConfiguredStream(control.get("smvID", ""), f"{ied}{device}/LLN0.{name}", address)
        text, mode = control.get("smpRate", ""), control.get("smpMod", "SmpPerPeriod")
        rate = int(text) if text.isdecimal() and len(text) <= len(str(max(STANDARD_RATES))) else 0
        # Some tools leave out smpMod and mean samples a second.
        if mode == "SmpPerSec" or (mode == "SmpPerPeriod" and rate in STANDARD_RATES):
            return replace(stream, samples_per_s=rate or None)
        return replace(stream, samples_per_cycle=rate or None) if mode == "SmpPerPeriod" else stream

    def _phase(self, ied: str, node: Node) -> str:
        unnamed = [("", node), ("", node._replace(device=""))] if self._has_one_ied else []
        return next((self._phases[key] for key in [(ied, node), *unnamed] if key in self._phases), "")


def _check_carriage(stream: ConfiguredStream, control: Element) -> None:
    is_routed = "IP" in stream.address and "MAC-Address" not in stream.address
    if is_routed or (control.findtext("Protocol") or "").strip() == "R-SV":
        raise UnreadableDataSetError("it is routed over UDP (R-SV), and only Ethernet frames are read")
    if not (0 < len(stream.sv_id) <= limits.MAX_SV_ID_CHARACTERS and stream.sv_id.isprintable()):
        raise UnreadableDataSetError(f"its svID, {quoted(stream.sv_id)}, is empty, too long or not printable")
