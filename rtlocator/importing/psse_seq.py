"""PSS/E's sequence data, added to the case that its RAW file gave."""

from rtlocator.importing.model import UNEARTHED_OHM, Mutual
from rtlocator.importing.psse_raw import Case, Unit, in_our_order, key_of
from rtlocator.importing.psse_text import Record, Records

REVISIONS = range(33, 36)  # earlier files have other sections
# Connection codes. Those from 11 mean the same as those ten lower, with the impedances stated otherwise.
TWO_WINDINGS = {1: "YN YN", 2: "YN D", 3: "D YN", 4: "", 21: "YN YN", 22: "Y Y"}
NEAREST_TWO_WINDINGS = {5: "YN YN", 6: "YN D", 7: "D YN", 8: "YN YN", 9: "YN YN", 20: "YN YN"}
THREE_WINDINGS = {1: "111", 2: "113", 3: "313", 4: "333", 17: "113"}
WINDING_BY_DIGIT = {"1": "YN", "2": "Y", "3": "D"}
NOT_IN_RAW = "lines of the SEQ file whose element is not in the RAW file"


def add_sequence_data(case: Case, text: str) -> None:
    records = Records(text)
    head = records.next("first line")
    if head.whole(1) not in REVISIONS:
        raise head.error(f"is not a SEQ file of revision {REVISIONS[0]} to {REVISIONS[-1]}; save it as one")
    if head.whole(1) >= 34:
        records.skip_system_wide_data(is_certain=head.whole(1) >= 35)
    for what, add in (
        ("generator data", _add_machine),
        ("load data", _add_load),
        ("branch data", _add_branch),
        ("mutual data", _add_mutual),
        ("transformer data", _add_transformer),
    ):
        for record in records.section(what):
            add(case, record)
    for what in ("switched shunt data", "fixed shunt data"):
        for record in records.section(what) if records.has_more else ():
            case.model.left_out["zero-sequence shunts, which `earthing_ohm` can state"].append(case.bus(record, 0).name)


def _add_machine(case: Case, record: Record) -> None:
    key = record.whole(0), record.text(1, "1").upper()
    if (machine := case.machines.get(key)) is None:
        return
    at = 2 + _extra_fields(record)
    if at > 2:
        machine.bus.assumed.append(
            "a machine's SEQ record has whole numbers before its impedances, which are passed over"
        )
    z1_pu = record.pair(at) if record.real(at + 1) else machine.source_pu
    z0_pu = record.pair(at + 6) if record.real(at + 7) else z1_pu
    neutral_ohm = record.pair(at + 9) * (1 if record.whole(at + 8, 1) == 2 else machine.base_ohm)
    z0_ohm = z0_pu * machine.base_ohm + 3 * neutral_ohm
    case.infeeds[key] = machine.infeed(z1_pu, z0_ohm if abs(z0_ohm) < abs(UNEARTHED_OHM) else UNEARTHED_OHM)


def _extra_fields(record: Record) -> int:
    """Some programs write a machine's kind before its impedances. The code CZG shows how far they have moved."""
    extra = len(record.fields) - 13
    has_moved = extra in (1, 2) and record.text(10) not in ("1", "2") and record.text(10 + extra) in ("1", "2")
    return extra if has_moved and record.text(2).isdigit() else 0


def _add_load(case: Case, record: Record) -> None:
    if record.whole(4) == 1 and (record.whole(0), record.text(1, "1").upper()) in case.loads:
        bus = case.bus(record, 0)
        bus.earthing_s += record.pair(5).conjugate() / bus.voltage_kv**2


def _add_branch(case: Case, record: Record) -> None:
    if (branch := case.branches.get(key_of(record, 0, 2))) is None:
        case.model.left_out[NOT_IN_RAW].append(str(record.line))
        return
    base_ohm = case.base_ohm(branch.start)
    branch.z0_ohm, branch.b0_s = record.pair(3) * base_ohm, record.real(5) / base_ohm


def _add_mutual(case: Case, record: Record) -> None:
    one, other = (case.branches.get(key_of(record, at, 2)) for at in (0, 3))
    if one is None or other is None:
        case.model.left_out[NOT_IN_RAW].append(str(record.line))
        return
    shares = []
    for branch, bus_at, at in ((one, 0, 8), (other, 3, 10)):
        start, end = record.real(at), record.real(at + 1, 1.0)
        if not 0 <= start < end <= 1:
            raise record.error("a coupled stretch must run from a lower to a higher share of its line, within 0 to 1")
        shares.append((start, end) if case.bus(record, bus_at) is branch.start else (1 - start, 1 - end))
    base_ohm = (case.base_ohm(one.start) * case.base_ohm(other.start)) ** 0.5
    case.model.mutuals.append(Mutual((one, other), (shares[0], shares[1]), record.pair(6) * base_ohm))


def _add_transformer(case: Case, record: Record) -> None:
    if (unit := case.units.get(key_of(record, 0, 3))) is None:
        case.model.left_out[NOT_IN_RAW].append(str(record.line))
        return
    transformer, windings = unit.transformer, unit.transformer.windings
    code = record.whole(6, 4)
    plain = code - 10 if 11 <= code <= 19 else code
    if len(windings) == 2:
        is_exact = plain in TWO_WINDINGS
        found = TWO_WINDINGS.get(plain, NEAREST_TWO_WINDINGS.get(plain))
        if found == "":  # no path to earth, whatever the windings are
            found = " ".join((each.connection or "Y").removesuffix("N") for each in windings)
        connections = found.split() if found else []
    else:
        digits = THREE_WINDINGS.get(code) or THREE_WINDINGS.get(plain) or str(code)
        connections, is_exact = [WINDING_BY_DIGIT.get(digit, "") for digit in digits], True
    if len(connections) != len(windings) or not all(connections):
        transformer.assumed.append("its connection code in the SEQ file is not one that is read")
        return
    if not is_exact:
        transformer.assumed.append("its earthing transformer or its core's path to earth is left out")
    for at, (winding, connection) in enumerate(zip(windings, connections, strict=True)):
        winding.connection = connection
        on_own_base = case.base_mva / unit.own_mvas[at if len(windings) == 3 else 0]
        to_ohm = {2: case.base_ohm(winding.bus) * on_own_base, 3: 1.0}.get(
            record.whole(5, 1), case.base_ohm(winding.bus)
        )
        winding.neutral_ohm = record.pair(7 + 4 * at) * to_ohm
    if record.pair(7 + 4 * len(windings)):
        transformer.assumed.append("the impedance of its common neutral is left out")
    if is_exact:
        transformer.z0_pu = _zero_sequence_pu(case, unit, record)


def _zero_sequence_pu(case: Case, unit: Unit, record: Record) -> list[complex] | None:
    transformer = unit.transformer
    typed = [
        record.pair(9 + 4 * at) * transformer.mva / (own_mva if record.whole(4, 1) == 2 else case.base_mva)
        for at, own_mva in enumerate(unit.own_mvas)
    ]
    if not any(typed):
        return None
    if len(typed) == 1:
        return typed
    as_star = [typed[0] + typed[1], typed[0] + typed[2], typed[1] + typed[2]]
    if not 11 <= record.whole(6) <= 19:
        return as_star
    transformer.assumed.append("its three Z0 are read as a star's or as between windings, whichever is nearer to Z1")
    return min(
        (as_star, in_our_order(typed)),
        key=lambda pairs: sum(abs(z0 - z1) for z0, z1 in zip(pairs, transformer.z1_pu, strict=True)),
    )
