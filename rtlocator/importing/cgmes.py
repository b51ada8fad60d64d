"""A CGMES model, through pandapower's converter, with the short-circuit data that it does not pass on."""

import json
import logging
import math
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtlocator.formats.text import narrowed
from rtlocator.importing.cgmes_files import read_documents
from rtlocator.importing.model import Bus, Infeed, Model, Winding
from rtlocator.importing.pandapower_tables import (
    TABLES,
    TYPICAL_R_OVER_X,
    VOLTAGE_FACTOR,
    Converter,
    Row,
    Tables,
    at_angle,
)
from rtlocator.model.errors import FormatError, SettingsError
from rtlocator.model.slow_imports import allow_scipy
from rtlocator.model.text import quoted

USUAL_FREQUENCY_HZ = 50.0  # CGMES is Europe's, and its models seldom state one
HEAD_BYTES = 8192  # hold a document's namespaces
_OWN_CLASSES = ("ExternalNetworkInjection", "SynchronousMachine", "PowerTransformerEnd")


def read_cgmes(paths: Sequence[Path], frequency_hz: float | None) -> Model:
    tables, equipment = _converted(read_documents(paths))
    tables["bus"] = [row for row in tables["bus"] if row.get("vn_kv")]  # a boundary's nodes may have none
    if not tables["bus"]:
        raise FormatError("has no buses; give the model's EQ, SSH and TP profiles together")
    model = _Converter(tables, frequency_hz or USUAL_FREQUENCY_HZ, equipment).convert()
    if frequency_hz is None:
        model.assumed.append(f"the frequency is taken to be {USUAL_FREQUENCY_HZ:g} Hz; --frequency-hz states it")
    model.assumed.append("mutual couplings are not read")
    return model


def _converted(documents: list[bytes]) -> tuple[Tables, dict[str, Row]]:
    """pandapower's tables, and the rows of the model's own classes by their identifiers."""
    version = "3.0" if any(b"CIM100" in narrowed(each[:HEAD_BYTES]) for each in documents) else "2.4.15"
    allow_scipy()
    with _quietly(), tempfile.TemporaryDirectory() as folder:
        try:
            from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
            from pandapower.converter.cim.cim_classes import CimParser
        except ImportError as error:
            raise SettingsError(f"reading CGMES needs `pip install 'rtlocator[cgmes]'` ({error})") from None
        paths = [Path(folder, f"{number}.xml") for number in range(len(documents))]
        for path, document in zip(paths, documents, strict=True):
            path.write_bytes(document)
        try:
            parser = CimParser(cgmes_version=version)
            parser.parse_files(list(map(str, paths)), prepare_cim_net=True, set_data_types=True)
            own = [row for name in _OWN_CLASSES for row in _rows(name, parser.get_cim_dict()["eq"][name])]
            net = from_cim_dict(parser, cim_version=version)
        except Exception as error:  # the converter has no errors of its own
            cause = f"{type(error).__name__}: {quoted(str(error).replace(folder, ''), 200)}"
            raise FormatError(
                f"is no CGMES model with its EQ, SSH and TP profiles that can be read ({cause})"
            ) from None
        return {name: _rows(name, net[name]) for name in TABLES if name in net}, {row.text("rdfId"): row for row in own}


def _rows(name: str, frame: Any) -> list[Row]:
    plain = frame.astype(object).where(frame.notna(), None)
    return [
        Row(name, number, cells) for number, cells in zip(frame.index.tolist(), plain.to_dict("records"), strict=True)
    ]


@contextmanager
def _quietly() -> Iterator[None]:
    """The converter logs tracebacks of what it then handles."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


class _Converter(Converter):
    def __init__(self, tables: Tables, frequency_hz: float, equipment: dict[str, Row]) -> None:
        super().__init__(tables, frequency_hz)
        self._equipment = equipment
        # The order of a file's nodes changes from one export to the next, and their names do not.
        order = sorted(tables["bus"], key=lambda row: (not row.text("Busbar_name"), _tag(row), row.text("origin_id")))
        self._ranks = {row.number: rank for rank, row in enumerate(order)}

    def bus_of(self, row: Row) -> Bus:
        """Named by its substation and voltage, since nodes' own names are seldom fit for people."""
        bus = super().bus_of(row)
        bus.name = f"{row.text('zone')} {bus.voltage_kv:g}" if row.text("zone") else _tag(row)
        bus.tag, bus.rank = _tag(row), (self._ranks[row.number],)
        try:
            longitude_deg, latitude_deg = map(float, json.loads(row.text("geo"))["coordinates"])
        except (ValueError, LookupError, TypeError):
            return bus
        if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180:
            bus.latitude_deg, bus.longitude_deg = latitude_deg, longitude_deg
        return bus

    def infeed_of(self, row: Row, bus: Bus) -> Infeed | None:
        own = self._equipment.get(row.text("origin_id"))
        if own and own.table == "ExternalNetworkInjection" and own.get("maxInitialSymShCCurrent"):
            volts = (own.get("voltageFactor") or VOLTAGE_FACTOR) * bus.voltage_kv * 1e3 / math.sqrt(3)
            ohm = volts / own.positive("maxInitialSymShCCurrent")
            z0_ohm = at_angle(ohm * own.real("maxZ0ToZ1Ratio", 0), own.real("maxR0ToX0Ratio", TYPICAL_R_OVER_X))
            return Infeed(at_angle(ohm, own.real("maxR1ToX1Ratio", TYPICAL_R_OVER_X)), z0_ohm or None)
        infeed = super().infeed_of(row, bus)
        if infeed and own and own.table == "SynchronousMachine" and own.get("earthing"):
            base_ohm = (own.get("ratedU") or bus.voltage_kv) ** 2 / own.positive("ratedS")
            neutral_ohm = complex(own.real("earthingStarPointR", 0), own.real("earthingStarPointX", 0))
            z0_ohm = complex(own.real("r0", 0), own.real("x0", 0)) * base_ohm or infeed.z1_ohm
            return Infeed(infeed.z1_ohm, z0_ohm + 3 * neutral_ohm)
        return infeed

    def winding_of(self, row: Row, side: str) -> Winding:
        winding = super().winding_of(row, side)
        if end := self._equipment.get(row.text(f"PowerTransformerEnd_id_{side}")):
            winding.neutral_ohm = complex(end.real("rground", 0), end.real("xground", 0))
            letters = end.text("connectionKind").rpartition(".")[2].upper()
            if letters in ("Y", "YN", "Z", "ZN", "D"):
                is_earthed = letters.endswith("N") if end.get("grounded") is None else end.get("grounded")
                winding.connection = letters[0] + "N" * bool(is_earthed and letters != "D")
        return winding


def _tag(row: Row) -> str:
    return row.text("Busbar_name") or row.text("name") or row.text("origin_id")
