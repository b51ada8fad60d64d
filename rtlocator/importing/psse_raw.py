"""PSS/E's power flow data: buses, loads, machines, branches and transformers."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rtlocator.importing.model import (
    OUT_OF_SERVICE,
    Branch,
    Bus,
    Infeed,
    Model,
    Transformer,
    Winding,
    check_count,
    with_magnitude,
)
from rtlocator.importing.psse_text import Record, Records
from rtlocator.importing.transformers import connect_as
from rtlocator.model.text import quoted

REVISIONS = range(32, 36)
ISOLATED = 4  # a bus's type
WINDINGS_LEFT_BY_STATUS = {2: (0, 2), 3: (0, 1), 4: (1, 2)}  # of three, when one is switched off

Key = tuple[frozenset[int], str]  # an element's buses and its circuit


class Machine(NamedTuple):
    bus: Bus
    base_ohm: float
    source_pu: complex
    step_up_pu: complex  # of a transformer that is not listed by itself

    def infeed(self, z1_pu: complex, z0_ohm: complex | None) -> Infeed:
        """A step-up has its delta towards the machine, and so is itself the path to earth."""
        z1_ohm = (z1_pu + self.step_up_pu) * self.base_ohm
        return Infeed(z1_ohm, self.step_up_pu * self.base_ohm if self.step_up_pu else z0_ohm)


class Unit(NamedTuple):
    """A transformer, with what its sequence data refer to."""

    transformer: Transformer
    status: int
    own_mvas: list[float]  # 1-2, 2-3 and 3-1


@dataclass
class Case:
    """The model, and its elements by the numbers with which a SEQ file names them."""

    model: Model
    revision: int
    base_mva: float
    buses: dict[int, Bus] = field(default_factory=dict)
    loads: set[tuple[int, str]] = field(default_factory=set)  # those in service
    machines: dict[tuple[int, str], Machine] = field(default_factory=dict)
    infeeds: dict[tuple[int, str], Infeed] = field(default_factory=dict)  # of the machines with sequence data
    branches: dict[Key, Branch] = field(default_factory=dict)
    units: dict[Key, Unit] = field(default_factory=dict)

    def bus(self, record: Record, at: int) -> Bus:
        number = abs(record.whole(at))  # a sign marks the metered end
        if number not in self.buses:
            raise record.error(f"there is no bus {number}")
        return self.buses[number]

    def base_ohm(self, bus: Bus) -> float:
        return bus.voltage_kv**2 / self.base_mva

    def finished(self) -> Model:
        for key, machine in self.machines.items():
            if key not in self.infeeds:
                machine.bus.assumed.append("a machine has no sequence data; its power flow impedance is taken")
            machine.bus.infeeds.append(self.infeeds.get(key) or machine.infeed(machine.source_pu, None))
        for transformer, status, _ in self.units.values():
            if len(transformer.windings) == 3 and status in WINDINGS_LEFT_BY_STATUS:
                transformer.keep_windings(*WINDINGS_LEFT_BY_STATUS[status])
                transformer.assumed.append("a winding that is switched off is left out")
        return self.model


def key_of(record: Record, first: int, count: int) -> Key:
    numbers = frozenset(abs(record.whole(at)) for at in range(first, first + count))
    return numbers - {0}, record.text(first + count, "1").upper()


def read_raw(text: str) -> Case:
    """Lengths are left in the file's own unit, which it does not state."""
    records = Records(text)
    head = records.next("first line")
    if head.whole(2) not in REVISIONS:
        stated = f"is of revision {head.whole(2)}" if head.whole(2) else "states no revision"
        raise head.error(f"{stated}; save the case as a RAW file of revision {REVISIONS[0]} to {REVISIONS[-1]}")
    if head.whole(0) or head.real(1, 100) <= 0:
        raise head.error("holds changes to a case, or no base MVA; save the whole case")
    case = Case(Model(head.real(5) or None), head.whole(2), head.real(1, 100))
    records.skip_titles()
    if case.revision >= 34:
        records.skip_system_wide_data(is_certain=True)
    for record in records.section("bus data"):
        _add_bus(case, record)
    for record in records.section("load data"):
        if record.whole(2, 1):
            case.loads.add((record.whole(0), record.text(1, "1").upper()))
            case.bus(record, 0).load_mva += record.pair(5) + record.pair(7) + record.pair(9).conjugate()
    for record in records.section("fixed shunt data"):
        case.model.left_out["shunts at buses"].append(case.bus(record, 0).name)
    for record in records.section("generator data"):
        _add_machine(case, record)
    for record in records.section("branch data"):
        _add_branch(case, record)
    if case.revision >= 34 and "BEGIN TRANSFORMER" not in records.last_comment:
        for record in records.section("switching device data"):
            if record.whole(16, 1):
                case.model.ties.append((case.bus(record, 0), case.bus(record, 1)))
    for record in records.section("transformer data"):
        _add_transformer(case, record, records)
    case.model.assumed.append("DC lines, FACTS devices, switched shunts and induction machines are not read")
    return case


def _add_bus(case: Case, record: Record) -> None:
    number = record.whole(0)
    if number in case.buses:
        raise record.error(f"bus {number} is listed twice")
    name, is_in_service = record.text(1, f"Bus {number}"), record.whole(3, 1) != ISOLATED
    if record.real(2) <= 0 and is_in_service:
        raise record.error(f"bus {number} has no base voltage, without which its per-unit values give no ohms")
    case.buses[number] = Bus(name, str(number), record.real(2) or 1.0, (number,), is_in_service)
    case.model.buses.append(case.buses[number])
    check_count(len(case.buses), "buses")


def _add_machine(case: Case, record: Record) -> None:
    bus, at = case.bus(record, 0), 9 if case.revision >= 35 else 8  # of MBASE
    if not record.whole(at + 6, 1):
        case.model.left_out[f"machines {OUT_OF_SERVICE}"].append(bus.name)
        return
    base_ohm = bus.voltage_kv**2 / (record.real(at) or case.base_mva)
    source_pu = complex(record.real(at + 1), record.real(at + 2, 1.0))
    case.machines[record.whole(0), record.text(1, "1").upper()] = Machine(bus, base_ohm, source_pu, record.pair(at + 3))


def _add_branch(case: Case, record: Record) -> None:
    start, end = case.bus(record, 0), case.bus(record, 1)
    at = 19 if case.revision >= 34 else 9  # of GI, after a name and twelve ratings, or after three
    key = key_of(record, 0, 2)
    if key in case.branches:
        raise record.error(f"circuit {quoted(key[1])} between these buses is listed twice")
    case.branches[key] = Branch(
        start,
        end,
        z1_ohm=record.pair(3) * case.base_ohm(start),
        b1_s=record.real(5) / case.base_ohm(start),
        length_km=record.real(at + 6) or None,
        name=record.text(6) if case.revision >= 34 else "",
        circuit=key[1],
        is_in_service=bool(record.whole(at + 4, 1)),
        reactors_mvar=(-record.real(at + 1) * case.base_mva, -record.real(at + 3) * case.base_mva),
    )
    case.model.branches.append(case.branches[key])
    check_count(len(case.branches), "lines")


def _add_transformer(case: Case, first: Record, records: Records) -> None:
    count = 3 if first.whole(2) else 2
    impedances, *rows = (records.next("transformer data") for _ in range(1 + count))
    voltage_code, impedance_code = first.whole(4, 1), first.whole(5, 1)
    if not {voltage_code, impedance_code} <= {1, 2, 3}:
        raise first.error("a transformer's CW and CZ must be 1, 2 or 3")
    windings = [_winding(case.bus(first, at), row, voltage_code) for at, row in enumerate(rows)]
    if any(row.real(2) for row in rows):  # most cases leave the shifts out, so that none says nothing
        for winding, row in zip(windings, rows, strict=True):
            winding.lag_deg = rows[0].real(2) - row.real(2)
    own_mvas = [impedances.real(at + 2) or case.base_mva for at in range(0, 9 if count == 3 else 3, 3)]
    if min(own_mvas) < 0:
        raise impedances.error("a transformer's base MVA is negative")
    z1_pu = []
    for at, own_mva in enumerate(own_mvas):
        typed = impedances.pair(3 * at)
        if impedance_code == 3:  # the load loss in watts, and the magnitude
            typed = with_magnitude(typed.real / 1e6 / own_mva, typed.imag)
        z1_pu.append(typed * own_mvas[0] / (case.base_mva if impedance_code == 1 else own_mva))
    key, status = key_of(first, 0, 3), first.whole(11, 1)
    if key in case.units:
        raise first.error(f"transformer {quoted(key[1])} between these buses is listed twice")
    transformer = Transformer(windings, own_mvas[0], in_our_order(z1_pu), None, first.text(10), key[1], bool(status))
    connect_as(transformer, first.text(20))
    case.units[key] = Unit(transformer, status, own_mvas)
    case.model.transformers.append(transformer)
    check_count(len(case.units), "transformers")


def in_our_order(pairs: list[complex]) -> list[complex]:
    """From 1-2, 2-3 and 3-1."""
    return [pairs[0], *pairs[:0:-1]]


def _winding(bus: Bus, row: Record, voltage_code: int) -> Winding:
    """Its voltage is in per unit of the bus's (1), in kV (2), or in per unit of its own rated voltage (3)."""
    rated = (row.real(1) or bus.voltage_kv) / bus.voltage_kv
    ratio = row.real(0, bus.voltage_kv) / bus.voltage_kv if voltage_code == 2 else row.real(0, 1.0)
    if ratio <= 0 or rated <= 0:
        raise row.error("a winding's voltage must be above 0")
    return Winding(bus, ratio * rated if voltage_code == 3 else ratio)
