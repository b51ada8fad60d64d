"""A network's tables in pandapower's terms, whether from its JSON or from its CGMES converter, become a model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from rtlocator.importing.model import (
    OUT_OF_SERVICE,
    UNEARTHED_OHM,
    Branch,
    Bus,
    Infeed,
    Model,
    Transformer,
    Winding,
    check_count,
    with_magnitude,
)
from rtlocator.importing.psse_text import LARGEST
from rtlocator.importing.transformers import connect_as
from rtlocator.model.errors import FormatError
from rtlocator.model.line import SectionKind
from rtlocator.model.text import quoted

NOT_READ = {
    **dict.fromkeys(("shunt", "svc", "ssc"), "shunts at buses"),
    **dict.fromkeys(("dcline", "vsc"), "DC links"),
    "storage": "converters",
    "tcsc": "controlled series capacitors",
}
TABLES = (
    *("bus", "switch", "line", "impedance", "trafo", "trafo3w"),
    *("load", "ward", "xward", "ext_grid", "gen", "sgen", "motor", *NOT_READ),
)
VOLTAGE_FACTOR = 1.1  # IEC 60909's c, with which a feeder's greatest short-circuit power is stated
TYPICAL_R_OVER_X = 0.1  # the same standard's, for a feeder or a motor
TYPICAL_SUBTRANSIENT_PU = 0.2
TYPICAL_POWER_FACTOR = 0.85  # of a generator at its rating
MOST_IN_PARALLEL = 16  # each becomes an element of its own
KINDS: dict[str, SectionKind] = {"ol": "overhead", "cs": "cable"}


class Row(NamedTuple):
    table: str
    number: Any
    cells: Mapping[str, Any]

    def get(self, column: str) -> float | None:
        value = self.cells.get(column)
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return None
        if not isinstance(value, int | float) or not abs(value) < LARGEST:
            raise self.error(f"{column} is {quoted(value)}, where a number belongs")
        return float(value)

    def real(self, column: str, default: float | None = None) -> float:
        if (value := self.get(column)) is None and (value := default) is None:
            raise self.error(f"{column} is missing")
        return value

    def positive(self, column: str) -> float:
        if (value := self.real(column)) < 1 / LARGEST:
            raise self.error(f"{column} must be above 0")
        return value

    def text(self, column: str) -> str:
        value = self.cells.get(column)
        return str(value).strip() if isinstance(value, str | int) else ""

    @property
    def is_in_service(self) -> bool:
        return bool(self.cells.get("in_service", True))

    @property
    def label(self) -> str:
        return self.text("name") or f"{self.table} {self.number}"

    def error(self, cause: str) -> FormatError:
        return FormatError(f"{self.table} {quoted(self.number)}: {cause}")


Tables = dict[str, list[Row]]


class Converter:
    def __init__(self, tables: Tables, frequency_hz: float) -> None:
        self.model, self._tables, self._omega = Model(frequency_hz), tables, 2 * math.pi * frequency_hz
        for table, what in (
            ("bus", "nodes"),
            ("line", "lines"),
            ("trafo", "transformers"),
            ("trafo3w", "transformers"),
        ):
            check_count(len(self._rows(table)), what)
        self.buses: dict[float | None, Bus] = {}
        self._open: set[tuple[str, float | None, float | None]] = set()  # kind of element, its number, and the bus

    def convert(self) -> Model:
        for row in self._rows("bus"):
            if not isinstance(row.number, int):
                raise row.error("a bus's index must be a whole number")
            self.buses[row.number] = self.bus_of(row)
        self.model.buses = list(self.buses.values())
        for add, table in (
            (self._add_switch, "switch"),
            (self._add_line, "line"),
            (self._add_impedance, "impedance"),
            (self._add_transformer, "trafo"),
            (self._add_transformer, "trafo3w"),
        ):
            for row in self._rows(table):
                add(row)
        for row, bus in self._at_buses("load", "ward", "xward"):
            for active, reactive in (("p_mw", "q_mvar"), ("ps_mw", "qs_mvar"), ("pz_mw", "qz_mvar")):
                bus.load_mva += complex(row.real(active, 0), row.real(reactive, 0)) * row.real("scaling", 1)
        for row, bus in self._at_buses("ext_grid", "gen", "sgen", "motor", "xward"):
            if infeed := self.infeed_of(row, bus):
                bus.infeeds.append(infeed)
        for table, what in NOT_READ.items():
            for row in self._rows(table):
                self.model.left_out[what].append(row.label)
        return self.model

    def bus_of(self, row: Row) -> Bus:
        rank = (row.text("type") != "b", row.number)  # a busbar before a node
        return Bus(
            row.text("name") or f"Bus {row.number}", str(row.number), row.positive("vn_kv"), rank, row.is_in_service
        )

    def infeed_of(self, row: Row, bus: Bus) -> Infeed | None:
        if row.table == "xward":
            return Infeed(complex(row.real("r_ohm"), row.real("x_ohm")), None)
        if row.table == "ext_grid" and row.get("s_sc_max_mva"):
            ohm = VOLTAGE_FACTOR * bus.voltage_kv**2 / row.positive("s_sc_max_mva")
            z1_ohm = at_angle(ohm, row.real("rx_max", TYPICAL_R_OVER_X))
            x0_ohm = z1_ohm.imag * row.real("x0x_max", 0)
            return Infeed(z1_ohm, complex(row.real("r0x0_max", TYPICAL_R_OVER_X), 1) * x0_ohm or None)
        rated_kv, rated_mva = row.get("vn_kv") or bus.voltage_kv, row.get("sn_mva")
        if row.table == "motor" and row.get("pn_mech_mw"):
            output = row.real("efficiency_n_percent", 100) / 100 * row.real("cos_phi_n", TYPICAL_POWER_FACTOR)
            rated_mva = row.real("pn_mech_mw") / output if output else None
        if rated_mva and row.get("xdss_pu"):
            return Infeed(
                complex(row.real("rdss_ohm", 0), row.real("xdss_pu") * rated_kv**2 / rated_mva), UNEARTHED_OHM
            )
        if rated_mva and row.get("lrc_pu"):
            ohm = rated_kv**2 / rated_mva / row.positive("lrc_pu")
            return Infeed(at_angle(ohm, row.real("rx", TYPICAL_R_OVER_X)), UNEARTHED_OHM)
        if row.table == "gen" and (mva := rated_mva or abs(row.real("p_mw", 0)) / TYPICAL_POWER_FACTOR):
            bus.assumed.append(
                f"a generator has no subtransient reactance; {TYPICAL_SUBTRANSIENT_PU} per unit is taken"
            )
            return Infeed(1j * TYPICAL_SUBTRANSIENT_PU * rated_kv**2 / mva, UNEARTHED_OHM)
        self.model.left_out["converters, and infeeds with no short-circuit data"].append(row.label)
        return None

    def winding_of(self, row: Row, side: str) -> Winding:
        bus = self.buses[row.get(f"{side}_bus")]
        ratio = row.positive(f"vn_{side}_kv") / bus.voltage_kv
        if row.text("tap_side") == side and row.get("tap_pos") is not None:
            ratio *= 1 + (row.real("tap_pos") - row.real("tap_neutral", 0)) * row.real("tap_step_percent", 0) / 100
        if ratio <= 0:
            raise row.error("its tap gives a voltage below 0")
        return Winding(bus, ratio)

    def _rows(self, table: str) -> list[Row]:
        return self._tables.get(table, [])

    def _ends(self, row: Row, *columns: str) -> list[Bus]:
        """Empty, with a note, for an element that reaches beyond the model."""
        if all(row.get(column) in self.buses for column in columns):
            return [self.buses[row.get(column)] for column in columns]
        self.model.left_out["elements at a bus that the model lacks"].append(row.label)
        return []

    def _at_buses(self, *tables: str) -> Iterator[tuple[Row, Bus]]:
        for row in (row for table in tables for row in self._rows(table)):
            if not row.is_in_service:
                self.model.left_out[f"loads and infeeds {OUT_OF_SERVICE}"].append(row.label)
            else:
                yield from ((row, bus) for bus in self._ends(row, "bus"))

    def _add_switch(self, row: Row) -> None:
        is_closed = bool(row.cells.get("closed", True))
        if row.text("et") != "b" and not is_closed:
            self._open.add((row.text("et"), row.get("element"), row.get("bus")))
        elif row.text("et") == "b" and is_closed and (ends := self._ends(row, "bus", "element")):
            self.model.ties.append((ends[0], ends[1]))

    def _is_open(self, kind: str, row: Row, column: str) -> bool:
        return isinstance(row.number, int) and (kind, row.number, row.get(column)) in self._open

    def _add_line(self, row: Row) -> None:
        if not (ends := self._ends(row, "from_bus", "to_bus")):
            return
        length_km = row.real("length_km")
        z0_ohm_per_km = complex(row.real("r0_ohm_per_km", 0), row.real("x0_ohm_per_km", 0))
        b1_s, b0_s = (row.real(f"{c}_nf_per_km", 0) * 1e-9 * self._omega * length_km for c in ("c", "c0"))
        is_open = self._is_open("l", row, "from_bus") or self._is_open("l", row, "to_bus")
        z1_ohm = complex(row.real("r_ohm_per_km"), row.real("x_ohm_per_km")) * length_km
        for name in _names_in_parallel(row):
            branch = Branch(ends[0], ends[1], z1_ohm, z0_ohm_per_km * length_km, b1_s, b0_s, length_km, name=name)
            branch.kind, branch.is_in_service = KINDS.get(row.text("type")), row.is_in_service and not is_open
            self.model.branches.append(branch)

    def _add_impedance(self, row: Row) -> None:
        if ends := self._ends(row, "from_bus", "to_bus"):
            base_ohm = ends[0].voltage_kv ** 2 / row.positive("sn_mva")
            z1_ohm, z0_ohm = (
                complex(row.real(f"rft{n}_pu", 0), row.real(f"xft{n}_pu", 0)) * base_ohm for n in ("", "0")
            )
            self.model.branches.append(
                Branch(ends[0], ends[1], z1_ohm, z0_ohm, name=row.text("name"), is_in_service=row.is_in_service)
            )

    def _add_transformer(self, row: Row) -> None:
        has_three = row.table == "trafo3w"
        sides = ("hv", "mv", "lv") if has_three else ("hv", "lv")
        if not self._ends(row, *(f"{side}_bus" for side in sides)):
            return
        if has_three:  # each pair's impedance is on the lesser of its two ratings
            high, middle, low = (row.positive(f"sn_{side}_mva") for side in sides)
            mva, bases = high, {"_hv": min(high, middle), "_lv": min(high, low), "_mv": min(middle, low)}
            lags_deg = [0.0, row.real("shift_mv_degree", 0), row.real("shift_lv_degree", 0)]
        else:
            mva = row.positive("sn_mva")
            bases, lags_deg = {"": mva}, [0.0, row.real("shift_degree", 0)]
        z1_pu, z0_pu = (
            [
                with_magnitude(row.real(f"vkr{n}{pair}_percent", 0), row.real(f"vk{n}{pair}_percent", 0))
                / 100
                * mva
                / base
                for pair, base in bases.items()
            ]
            for n in ("", "0")
        )
        closed = [
            at for at, side in enumerate(sides) if not self._is_open("t3" if has_three else "t", row, f"{side}_bus")
        ]
        for name in _names_in_parallel(row):
            windings = [self.winding_of(row, side) for side in sides]
            if any(lags_deg):
                windings = [replace(each, lag_deg=lag) for each, lag in zip(windings, lags_deg, strict=True)]
            transformer = Transformer(windings, mva, z1_pu, z0_pu if all(z0_pu) else None, name)
            transformer.is_in_service = row.is_in_service and len(closed) > 1
            connect_as(transformer, row.text("vector_group"))
            if earthed := next((each for each in windings if each.connection in ("YN", "ZN")), None):
                earthed.neutral_ohm = earthed.neutral_ohm or complex(row.real("rn_ohm", 0), row.real("xn_ohm", 0))
            if has_three and len(closed) == 2:
                transformer.keep_windings(*closed)
                transformer.assumed.append("a winding that is switched off is left out")
            self.model.transformers.append(transformer)


def at_angle(ohm: float, r_over_x: float) -> complex:
    return ohm * complex(r_over_x, 1) / math.hypot(r_over_x, 1)


def _names_in_parallel(row: Row) -> list[str]:
    name, count = row.text("name"), int(row.real("parallel", 1))
    if not 1 <= count <= MOST_IN_PARALLEL:
        raise row.error(f"parallel must be from 1 to {MOST_IN_PARALLEL}")
    return [name, *(name and f"{name}-{number}" for number in range(2, count + 1))]
