"""When each method for two or three ends applies, and what it is fed. Results are kilometres from the first node."""

from rtlocator.location.named import one_ended, two_ended
from rtlocator.location.named import three_terminal as reduction
from rtlocator.location.named.feeder import through_impedance
from rtlocator.location.named.loops import FaultLoop, NotApplicable, loop_current, loop_value
from rtlocator.location.named.terms import End, Event, Route, negative
from rtlocator.location.named.two_ended import Pair

_SAME_VOLTAGE = 0.015  # the share by which two healthy legs may differ on the tap's voltage


def synchronized(event: Event) -> float:
    near, far, route = _two_ends(event)
    if not event.synchronized:
        raise NotApplicable("the ends' clocks do not agree")
    pairs = (near.positive, far.positive) if event.fault_type == "ABC" else (near.load_free, far.load_free)
    return route.km(two_ended.synchronized(*pairs, route.z1_ohm))


def unsynchronized_loops(event: Event) -> float:
    near, far, route = _two_ends(event)
    factor = two_ended.path_factor(event.fault_type, route.z1_ohm, route.z0_ohm)
    pairs = Pair(*near.loop(route)[:2]), Pair(*far.loop(route)[:2])
    return route.km(two_ended.unsynchronized_loops(*pairs, route.z1_ohm, factor).share)


def unsynchronized_sequences(event: Event) -> float:
    near, far, route = _two_ends(event)
    pairs = (near.load_free, near.positive), (far.load_free, far.positive)
    return route.km(two_ended.unsynchronized_sequences(*pairs, route.z1_ohm).share)


def currents_only(event: Event) -> float:
    near, far, route = _two_ends(event)
    if event.fault_type == "ABC":
        raise NotApplicable("it covers unbalanced faults only")
    currents = negative(near.current), negative(far.current)
    return route.km(two_ended.currents_only(*currents, route.z1_ohm, near.source.z1_ohm, far.source.z1_ohm))


def three_terminal(event: Event) -> float:
    line, ends = event.line, event.ends
    measured = [end.name for end in ends]
    names = measured + [n for n in line.nodes if n not in measured and (n in event.sources or n in line.terminals)]
    if len(names) != 3:
        raise NotApplicable("the line does not have three fed ends")
    if len(ends) < 2:
        raise NotApplicable("only one end gave phasors")
    walks = (set(Route(line, names[index - 1], names[index]).nodes) for index in range(3))
    (tap,) = set.intersection(*walks)
    legs = [Route(line, name, tap) for name in names]
    if tap in measured:
        raise NotApplicable("the three ends do not meet at a tap")
    pairs, legs_ohm = [end.load_free for end in ends], [leg.z1_ohm for leg in legs]
    if len(ends) == 3:
        faulted, share = reduction.from_three_ends(pairs, legs_ohm)
        return legs[faulted].km(share)
    if names[2] not in event.sources:
        raise NotApplicable(f"the source behind {names[2]} is not known")
    source_ohm = event.sources[names[2]].z1_ohm
    taps = [reduction.at_tap(pair, ohm) for pair, ohm in zip(pairs, legs_ohm, strict=False)]
    if legs[2].sections and abs(abs(taps[0].voltage / taps[1].voltage) - 1) < _SAME_VOLTAGE:
        return _on_unmeasured_leg(event, legs, taps, source_ohm)
    faulted, share = reduction.from_two_ends(pairs, legs_ohm, source_ohm)
    return legs[faulted].km(share)


def _on_unmeasured_leg(event: Event, legs: list[Route], taps: list[Pair], source_ohm: complex) -> float:
    """Both measured ends feed the tap, from which Eriksson's method looks down the third leg."""
    first, second = event.ends
    turn = taps[0].voltage / taps[1].voltage
    turn /= abs(turn)
    leg = Route(event.line, legs[2].end, legs[2].start)
    drops = through_impedance(first.current, legs[0].z1_ohm, legs[0].z0_ohm)
    voltage = [v - drop for v, drop in zip(first.voltage, drops, strict=True)]
    current = [a + b * turn for a, b in zip(first.current, second.current, strict=True)]
    change = [a + b * turn for a, b in zip(first.current_change, second.current_change, strict=True)]
    loop = FaultLoop(
        loop_value(voltage, event.fault_type),
        loop_current(current, event.fault_type, leg.z1_ohm, leg.z0_ohm),
        loop_value([value - sum(change) / 3 for value in change], event.fault_type),
    )
    tap = reduction.joined(*taps)
    return leg.km(one_ended.eriksson(loop, leg.z1_ohm, -tap.voltage / tap.current, source_ohm))


def _two_ends(event: Event) -> tuple[End, End, Route]:
    if len(event.ends) < 2:
        raise NotApplicable("only one end gave phasors")
    if len({*event.sources, *event.line.terminals, *(end.name for end in event.ends)}) > 2:
        raise NotApplicable("the line has a third source")
    near, far = event.ends
    return near, far, Route(event.line, near.name, far.name)
