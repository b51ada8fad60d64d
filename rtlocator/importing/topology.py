"""A model is cut down to buses that are joined by lines and transformers in service, and all get their names."""

from collections import defaultdict

from rtlocator.importing.model import OUT_OF_SERVICE, Branch, Bus, Model, Transformer, Winding, check_count
from rtlocator.importing.names import name_buses, name_circuits
from rtlocator.model.errors import FormatError
from rtlocator.settings.bay_names import SAME_VOLTAGE

BASE_MVA = 100.0
JUMPER_PU = 1e-4  # a branch of no resistance and at most this reactance is how planning models write a closed switch
LEAST_OHM = 1e-3  # a few metres of any conductor


def tidy(model: Model) -> None:
    jumpers = {each for each in model.branches if _is_jumper(each)}
    ties = [*model.ties, *((each.start, each.end) for each in model.branches if each in jumpers and each.is_in_service)]
    leader_of = _join(model, ties)
    # What is out of service is named too, so that no other name changes when it comes back.
    name_buses(model.buses)
    for each in model.branches:
        if each in jumpers and each.is_in_service:
            leader_of[each.start].assumed.append("buses that a branch of no impedance ties are merged into it")
        each.start, each.end = leader_of[each.start], leader_of[each.end]
    for winding in (winding for each in model.transformers for winding in each.windings):
        winding.bus = leader_of[winding.bus]
    branches = [each for each in model.branches if each not in jumpers]
    model.transformers += [_as_transformer(each) for each in branches if not _is_one_level(each.start, each.end)]
    model.branches = [each for each in branches if _is_one_level(each.start, each.end)]
    name_circuits([*model.branches, *model.transformers])
    for each_unit in model.transformers:
        live = [at for at, winding in enumerate(each_unit.windings) if winding.bus.is_in_service]
        if len(each_unit.windings) == 3 and len(live) == 2:
            each_unit.keep_windings(*live)
            each_unit.assumed.append("a winding that is switched off is left out")
    model.branches = [each for each in model.branches if _stays(model, each, [each.start, each.end])]
    model.transformers = [each for each in model.transformers if _stays(model, each, [w.bus for w in each.windings])]
    used = {bus for each in model.branches for bus in (each.start, each.end)}
    used |= {winding.bus for each in model.transformers for winding in each.windings}
    for bus in model.buses:
        if bus not in used:
            model.left_out["buses that nothing in service reaches"].append(bus.name)
    model.buses = [bus for bus in model.buses if bus in used]
    if not model.branches:
        raise FormatError("has no line in service")
    for count, what in ((model.buses, "buses"), (model.branches, "lines"), (model.transformers, "transformers")):
        check_count(len(count), what)


def _is_jumper(branch: Branch) -> bool:
    reactance_pu = abs(branch.z1_ohm.imag) * BASE_MVA / branch.start.voltage_kv**2
    is_nil = abs(branch.z1_ohm) < LEAST_OHM or (not branch.z1_ohm.real and reactance_pu <= JUMPER_PU * (1 + 1e-9))
    return is_nil and _is_one_level(branch.start, branch.end)


def _is_one_level(one: Bus, other: Bus) -> bool:
    return max(one.voltage_kv / other.voltage_kv, other.voltage_kv / one.voltage_kv) - 1 <= SAME_VOLTAGE


def _join(model: Model, ties: list[tuple[Bus, Bus]]) -> dict[Bus, Bus]:
    """Leaves one bus of each tied group in the model, with all that the group had. Returns it for each."""
    tied: defaultdict[Bus, list[Bus]] = defaultdict(list)
    for one, other in ties:
        if one.is_in_service and other.is_in_service:
            tied[one].append(other)
            tied[other].append(one)
    leader_of: dict[Bus, Bus] = {}
    for leader in sorted(model.buses, key=lambda bus: bus.rank):
        waiting = [leader] if leader not in leader_of else []
        leader_of.setdefault(leader, leader)
        while waiting:
            for bus in tied[waiting.pop()]:
                if bus not in leader_of:
                    leader_of[bus] = leader
                    waiting.append(bus)
                    leader.load_mva += bus.load_mva
                    leader.earthing_s += bus.earthing_s
                    leader.infeeds += bus.infeeds
                    leader.assumed += bus.assumed
    for one, _ in model.ties:
        leader_of[one].assumed.append("nodes that closed switches tie are merged into it")
    model.buses = [bus for bus in model.buses if leader_of[bus] is bus]
    return leader_of


def _as_transformer(branch: Branch) -> Transformer:
    base_ohm = branch.start.voltage_kv**2 / BASE_MVA
    windings = [Winding(bus, connection="YN", lag_deg=0.0) for bus in (branch.start, branch.end)]
    z0_pu = [branch.z0_ohm / base_ohm] if branch.z0_ohm else None
    assumed = ["a branch between two voltages is taken for a YNyn0 transformer"]
    return Transformer(
        windings,
        BASE_MVA,
        [branch.z1_ohm / base_ohm],
        z0_pu,
        branch.name,
        branch.circuit,
        branch.is_in_service,
        assumed,
    )


def _stays(model: Model, element: Branch | Transformer, ends: list[Bus]) -> bool:
    kind = "lines" if isinstance(element, Branch) else "transformers"
    if not element.is_in_service or not all(bus.is_in_service for bus in ends):
        model.left_out[f"{kind} {OUT_OF_SERVICE}"].append(element.name)
    elif len(set(ends)) < len(ends):
        model.left_out[f"{kind} with two ends at one bus"].append(element.name)
    else:
        return True
    return False
