"""Families of random events for lines measured at two or more ends. Each takes a generator and returns an `Event`."""

from dataclasses import dataclass, replace

import numpy as np

from rtlocator.model.line import Line, SeriesElement, ShuntReactor, Source
from rtlocator.model.report import FAULT_TYPES
from rtlocator.simulation.pmu import in_sequences, pmu_phasors
from rtlocator.simulation.scenario import (
    POWER_ARC,
    BrokenConductor,
    CapacitorProtection,
    ClockStep,
    Converter,
    CurrentTransformer,
    Fault,
    Inrush,
    LoadStep,
    Opening,
    Scenario,
    Swing,
    TapChange,
)
from rtlocator.simulation.simulator import simulate
from support.lines import make_line, overhead_110_kv, overhead_400_kv

RATES_HZ = (1600, 3200, 4000, 4800, 5000, 5760, 6400)
CHANNELS = ("VA", "VB", "VC", "IA", "IB", "IC")


@dataclass
class Event:
    line: Line
    blocks: dict
    scenario: Scenario
    fault_type: str | None = None  # None: there is no fault on the line
    distance_km: float | None = None
    section: str | None = None
    finding: str | None = None
    open_phases: str | None = None  # of a broken conductor, which `distance_km` then places
    other_faults: tuple = ()  # (type, km) of a second fault on the line, farther from the first node
    events: int = 1  # how many times the fault is energized


def _line(rng):
    if rng.random() < 0.4:
        return make_line([overhead_400_kv("S", "R", rng.uniform(100, 300))], "SR", 400.0)
    return make_line([overhead_110_kv("S", "R", rng.uniform(15, 75))], "SR", 110.0, rng.choice([50.0, 60.0]))


def _source(rng):
    z1_ohm = rng.uniform(4, 30) * np.exp(1j * np.radians(rng.uniform(76, 88)))
    return Source(complex(z1_ohm), complex(z1_ohm * rng.uniform(0.7, 2.2) * np.exp(-0.08j * rng.random())))


def _fault(rng, line, highest_ohm=None, **changes):
    fault_type = changes.pop("fault_type", None) or str(rng.choice(FAULT_TYPES))
    highest_ohm = highest_ohm or (100 if fault_type in ("AG", "BG", "CG") else 20)
    section = line.sections[rng.integers(len(line.sections))]
    return Fault(
        **{
            "fault_type": fault_type,
            "distance_km": line.node_km(section.start) + rng.uniform(0.03, 0.97) * section.length_km,
            "section": section.name,
            "resistance_ohm": rng.uniform(0.5, highest_ohm),
            "inception_s": rng.uniform(0.13, 0.17),
            **changes,
        }
    )


def _scenario(rng, line, *faults, **changes):
    ends = [node for node in line.nodes if len(line.sections_at(node)) == 1]
    defaults = {
        "faults": faults,
        "sources": {node: line.sources.get(node) or _source(rng) for node in ends},
        "load_angle_deg": rng.choice([-1, 1]) * rng.uniform(1, 15),
        "rate_hz": {name: float(rng.choice(RATES_HZ)) for name in line.terminals},
        "clock_error_s": {name: rng.uniform(-0.2, 0.2) / line.frequency_hz for name in line.terminals},
        "clearing_cycles": rng.uniform(2.5, 4.5),
        "duration_s": 0.34,
        "bus_side_vts": rng.random() < 0.7,
        "noise_percent": 0.04,
        "seed": int(rng.integers(1 << 30)),
    }
    return Scenario(**defaults | changes)


def _event(line, scenario, true_line=None, **truth):
    fault = scenario.faults[0] if scenario.faults else None
    if fault and fault.behind is None:
        truth = {"fault_type": fault.fault_type, "distance_km": fault.distance_km, "section": fault.section} | truth
    return Event(line, simulate(true_line or line, scenario), scenario, **truth)


def clean(rng):
    line = _line(rng)
    return _event(line, _scenario(rng, line, _fault(rng, line)))


def arcing(rng):
    line = make_line([overhead_400_kv("S", "R", 50.0)], "SR", 400.0)
    return _event(line, _scenario(rng, line, _fault(rng, line, 0.6, fault_type="AG", arc=POWER_ARC)))


def line_ends(rng):
    line = make_line([overhead_400_kv("S", "R", 200.0)], "SR", 400.0)
    fault = _fault(
        rng, line, resistance_ohm=rng.uniform(100, 300), distance_km=rng.choice([1, 190]) + rng.uniform(0, 9)
    )
    return _event(line, _scenario(rng, line, fault))


def evolving(rng):
    line = _line(rng)
    first, second = rng.choice(list("ABC"), 2, replace=False)
    fault = _fault(rng, line, 30, fault_type=first + "G")
    joining = replace(
        fault, fault_type=second + "G", inception_s=fault.inception_s + rng.uniform(0.7, 3) / line.frequency_hz
    )
    both = "".join(sorted(first + second)).replace("AC", "CA") + "G"
    opening_s = joining.inception_s + rng.uniform(1.5, 4) / line.frequency_hz
    openings = tuple(Opening(name, opening_s + rng.uniform(0, 0.005)) for name in "SR")
    return _event(line, _scenario(rng, line, fault, joining, openings=openings), fault_type=both)


def one_end_first(rng):
    line = _line(rng)
    fault = _fault(rng, line, 30)
    cycles = rng.permutation([rng.uniform(1.4, 2.5), rng.uniform(4, 7)])
    poles = (
        fault.fault_type[0] if len(fault.fault_type) == 2 and "G" in fault.fault_type and rng.random() < 0.5 else "ABC"
    )
    openings = tuple(
        Opening(name, fault.inception_s + n / line.frequency_hz, poles=poles)
        for name, n in zip("SR", cycles, strict=True)
    )
    return _event(line, _scenario(rng, line, fault, openings=openings, duration_s=0.42))


def _imperfections(rng, line):
    return {
        "gains": {name: {channel: 1 + rng.normal(0, 0.004) for channel in CHANNELS} for name in line.terminals},
        "cvt_time_constant_s": {name: rng.uniform(0.002, 0.01) for name in line.terminals if rng.random() < 0.5},
        "frequency_hz": line.frequency_hz + rng.uniform(-0.5, 0.5),
        "harmonics": {5: 0.02, 7: 0.01},
        "noise_percent": 0.1,
        "clock_error_s": {"R": rng.uniform(-8, 8)} if rng.random() < 0.5 else {"R": rng.uniform(-0.02, 0.02)},
    }


def _saturating(rng, line, scenario, terminal):
    """The scenario with a CT whose knee is a little above the fault's symmetrical current."""
    swing_a = np.ptp(simulate(line, scenario)[terminal].values()[:, 3:], axis=0).max()
    knee_a = swing_a / np.sqrt(8) * rng.uniform(1.2, 4)
    return replace(scenario, cts={terminal: CurrentTransformer(knee_a, rng.uniform(-0.4, 0.4))})


def rough(rng):
    line = _line(rng)
    true_line = replace(
        line, sections=tuple(replace(s, z1_ohm_per_km=s.z1_ohm_per_km * rng.uniform(0.98, 1.02)) for s in line.sections)
    )
    scenario = _scenario(rng, line, _fault(rng, line, rng.choice([3, 15])), **_imperfections(rng, line))
    if rng.random() < 0.5:
        scenario = _saturating(rng, true_line, scenario, str(rng.choice(["S", "R"])))
    return _event(line, scenario, true_line)


def miswired(rng):
    line, terminal, phase = _line(rng), str(rng.choice(["S", "R"])), str(rng.choice(list("ABC")))
    fault = _fault(rng, line, 15)
    finding, gains = [
        ("ct_polarity", {"IA": -1, "IB": -1, "IC": -1}),
        ("ct_polarity", {"I" + phase: -1}),
        ("missing_channel", {"I" + phase: 0}),
        ("missing_channel", {"V" + phase: 0}),
        ("missing_channel", {"VA": 0, "VB": 0, "VC": 0}),
        ("ct_ratio", dict.fromkeys(("IA", "IB", "IC"), rng.choice([0.5, 0.8, 1.5, 5]))),
        ("phase_order", {}),
        ("phase_order", {}),
    ][rng.integers(8)]
    scenario = _scenario(
        rng, line, fault, gains={terminal: gains}, load_angle_deg=rng.choice([-1, 1]) * rng.uniform(4, 15)
    )
    event = _event(line, scenario, finding=finding)
    if not gains:
        order = np.array([(0, 2, 1), (1, 0, 2), (2, 1, 0)][rng.integers(3)])
        block = event.blocks["R"]
        voltages = order if rng.random() < 0.7 else np.arange(3)
        event.blocks["R"] = replace(block, data=block.data[:, [*voltages, *(order + 3)]])
    return event


def pmu(rng):
    line = _line(rng)
    scenario = _scenario(
        rng,
        line,
        _fault(rng, line, 30),
        clock_error_s={},
        clearing_cycles=rng.uniform(4, 6),
        duration_s=0.6,
        rate_hz=96 * line.frequency_hz,
    )
    scenario = replace(scenario, faults=tuple(replace(f, inception_s=f.inception_s + 0.15) for f in scenario.faults))
    event = _event(line, scenario)
    rate_hz = line.frequency_hz * rng.choice([0.5, 1, 2])
    event.blocks = {name: pmu_phasors(block, line.frequency_hz, rate_hz, "P") for name, block in event.blocks.items()}
    return event


def three_terminal(rng):
    sections = [overhead_110_kv(*nodes, rng.uniform(8, 35)) for nodes in ("SJ", "JR", "JT")]
    measured = rng.random() < 0.6
    line = make_line(sections, "SRT" if measured else "SR", 110.0, sources={} if measured else {"T": _source(rng)})
    return _event(line, _scenario(rng, line, _fault(rng, line, 15)))


def _tapped_line(rng):
    """Measured at S and R. T has a load, or else a source that the settings do not know."""
    lengths_km = rng.uniform(8, 45), rng.uniform(8, 45), rng.uniform(2, 15)
    sections = [overhead_110_kv(*nodes, km) for nodes, km in zip(("SJ", "JR", "JT"), lengths_km, strict=True)]
    is_silent_terminal = rng.random() < 0.4
    line = make_line(sections, "SRT" if is_silent_terminal else "SR", 110.0)
    return line, {node: _source(rng) for node in line.terminals}


def _without_third_end(event):
    return replace(event, blocks={name: event.blocks[name] for name in "SR"})


def tapped(rng):
    line, sources = _tapped_line(rng)
    fault = _fault(rng, replace(line, sections=line.sections[:2]), 15)
    return _without_third_end(_event(line, _scenario(rng, line, fault, sources=sources)))


def harmless_at_a_tap(rng):
    (line, sources), node, at_s = _tapped_line(rng), str(rng.choice(list("SRT"))), rng.uniform(0.13, 0.17)
    outside = _fault(rng, line, 5, behind=str(rng.choice(["S", "R"])), distance_km=None, section=None, end_s=at_s + 0.1)
    changes = [
        {"faults": (outside,)},
        {"load_steps": (LoadStep(node, rng.uniform(5, 60), at_s),)},
        {"inrushes": (Inrush(node, rng.uniform(10, 60), at_s),)},
        {"openings": (Opening(node, at_s),)},
    ][rng.integers(4)]
    return _without_third_end(_event(line, _scenario(rng, line, sources=sources, clearing_cycles=None, **changes)))


def harmless(rng):
    """Everything that must never be called a fault on the line."""
    line, end, at_s = _line(rng), str(rng.choice(["S", "R"])), rng.uniform(0.13, 0.17)
    other = "R" if end == "S" else "S"
    outside = _fault(rng, line, 5, behind=end, distance_km=None, section=None, end_s=at_s + 0.1)
    changes = [
        {"faults": (outside,)},
        {"faults": (outside,)},
        {"load_steps": (LoadStep(end, line.voltage_kv * rng.uniform(0.3, 1.5), at_s),)},
        {"inrushes": (Inrush(end, line.voltage_kv * rng.uniform(0.3, 1), at_s),)},
        {"swing": Swing(end, rng.uniform(40, 150), rng.uniform(0.5, 3), at_s), "duration_s": 0.9},
        {"openings": (Opening(end, None, at_s), Opening(other, None))},
        {"openings": (Opening(end, None, at_s),)},
        {"openings": (Opening(end, at_s, poles=str(rng.choice(["A", "ABC"]))),)},
        {"openings": (Opening(end, at_s), Opening(other, at_s + rng.uniform(0, 0.06)))},
        {},
    ]
    kind = rng.integers(len(changes))
    scenario = _scenario(
        rng,
        line,
        **{"clearing_cycles": None} | (_imperfections(rng, line) if rng.random() < 0.5 else {}) | changes[kind],
    )
    event = _event(line, _saturating(rng, line, scenario, end) if kind == 0 else scenario)
    if not changes[kind]:
        _spoil(rng, event.blocks[end], at_s)
    return event


def reclosing(rng):
    """A fault that goes out, and one or three poles that close again, at one end and then at the other."""
    line = _line(rng)
    fault = _fault(rng, line, 20, transient=True)
    is_single = len(fault.fault_type.removesuffix("G")) == 1 and rng.random() < 0.6
    open_s = fault.inception_s + rng.uniform(2.5, 4) / line.frequency_hz
    delays_s = rng.permutation([0, rng.choice([0, 0.01, 0.05, 0.3]) * rng.random()])
    openings = tuple(
        Opening(name, open_s, 0.55 + delay_s, fault.fault_type[0] if is_single else "ABC")
        for name, delay_s in zip("SR", delays_s, strict=True)
    )
    if is_single:  # the healthy phases would keep the arc alive
        fault = replace(fault, end_s=open_s + 0.05)
    return _event(line, _scenario(rng, line, fault, openings=openings, duration_s=1.1))


def after_another(rng):
    """A fault on the line within cycles of one on a bus."""
    line, at_s = _line(rng), rng.uniform(0.13, 0.17)
    outside = _fault(rng, line, 5, behind=str(rng.choice(["S", "R"])), distance_km=None, section=None)
    outside = replace(outside, inception_s=at_s, end_s=at_s + rng.uniform(0.03, 0.08))
    fault = _fault(rng, line, 20, inception_s=outside.end_s + rng.uniform(0.005, 0.12))
    return _event(line, _scenario(rng, line, fault, outside, duration_s=0.6))


def _spoil(rng, block, at_s):
    """A blown fuse, an open CT, wild samples, a gap, or samples that slip against their clock."""
    at, data, kind = int(at_s * block.rate_hz), block.data, rng.integers(5)
    if kind < 2:
        data[at:, 3 * kind + rng.integers(3)] *= 0.02
    elif kind == 2:
        data[at : at + rng.integers(1, 12), rng.integers(6)] = rng.choice([0, 30]) * np.abs(data[:, 3]).max()
    elif kind == 3:
        data[at : at + rng.integers(3, 200)] = np.nan
    else:
        slip = rng.integers(2, 20)
        data[at:] = data[at - slip : -slip].copy()


def _end(rng):
    return str(rng.choice(["S", "R"]))


def _earth_fault_type(rng):
    return str(rng.choice(["AG", "BG", "CG"]))


def _from(blocks, start_s):
    return {name: block.cut(round(start_s * block.rate_hz), len(block)) for name, block in blocks.items()}


def closing(rng):
    """One end closes a dead line onto a fault."""
    line = _line(rng)
    return _event(line, _scenario(rng, line, _fault(rng, line, 20), closing_from=_end(rng)))


def failed_reclosure(rng):
    """One end recloses onto a fault that has stayed."""
    line = _line(rng)
    changes = {"dead_time_s": 0.3, "reclosing_from": _end(rng), "single_pole": rng.random() < 0.5, "duration_s": 0.8}
    return _event(line, _scenario(rng, line, _fault(rng, line, 20), **changes), events=2)


def single_pole_reclosure(rng):
    line = _line(rng)
    fault = _fault(rng, line, 20, fault_type=_earth_fault_type(rng), transient=True)
    changes = {"dead_time_s": 0.4, "reclosing_from": _end(rng), "single_pole": True, "duration_s": 1.0}
    return _event(line, _scenario(rng, line, fault, **changes))


def weak_end(rng):
    """One end is open, or has only load."""
    line, weak = _line(rng), _end(rng)
    scenario = _scenario(rng, line, _fault(rng, line, 20))
    if rng.random() < 0.5:
        return _event(line, replace(scenario, open_ends=(weak,)))
    load_mw = line.voltage_kv * rng.uniform(0.1, 0.5)
    return _event(line, replace(scenario, sources={**scenario.sources, weak: None}, loads_mw={weak: load_mw}))


def growing(rng):
    """A tree draws hundreds of amperes within a second. Half flash over, and half of the records begin midway."""
    line = _line(rng)
    ohm = line.phase_voltage_v / rng.uniform(400, 1200)
    fault = _fault(
        rng, line, fault_type=_earth_fault_type(rng), resistance_ohm=ohm, initial_ohm=100 * ohm, growth_s=1.0
    )
    flashover = replace(fault, resistance_ohm=rng.uniform(1, 10), inception_s=fault.inception_s + 0.98, growth_s=0.0)
    faults = (fault, flashover) if rng.random() < 0.5 else (fault,)
    event = _event(line, _scenario(rng, line, *faults, duration_s=1.35))
    return replace(event, blocks=_from(event.blocks, 0.9)) if rng.random() < 0.5 else event


def broken(rng):
    """A conductor parts, and hangs or falls on either side."""
    line = _line(rng)
    place, fallen = _fault(rng, line), [None, "near", "far"][rng.integers(3)]
    conductor = BrokenConductor(
        distance_km=place.distance_km,
        phase=str(rng.choice(list("ABC"))),
        time_s=place.inception_s,
        fallen=fallen,
        resistance_ohm=rng.uniform(10, 100),
    )
    angle_deg = rng.choice([-1, 1]) * rng.uniform(5, 15)
    scenario = _scenario(rng, line, breaks=(conductor,), load_angle_deg=angle_deg, duration_s=0.46)
    truth = {"distance_km": place.distance_km, "section": place.section, "open_phases": conductor.phase}
    return _event(line, scenario, fault_type=fallen and conductor.phase + "G", finding="open_conductor", **truth)


def two_faults(rng):
    """Earth faults on two phases at once: one on the line, the other on a bus or farther along."""
    line = _line(rng)
    first, second = (phase + "G" for phase in rng.choice(list("ABC"), 2, replace=False))
    fault = _fault(rng, line, 15, fault_type=first)
    other = _fault(rng, line, 15, fault_type=second, inception_s=fault.inception_s + rng.uniform(0, 0.01))
    if rng.random() < 0.5:
        return _event(
            line, _scenario(rng, line, fault, replace(other, behind=_end(rng), distance_km=None, section=None))
        )
    fault = replace(fault, distance_km=line.length_km * rng.uniform(0.05, 0.4))
    other = replace(other, distance_km=line.length_km * rng.uniform(0.6, 0.95))
    truth = {"finding": "several_faults", "other_faults": ((second, other.distance_km),)}
    return _event(line, _scenario(rng, line, fault, other), **truth)


def series_capacitor(rng):
    """At an end or along the line, with a varistor and perhaps a gap."""
    line = make_line([overhead_400_kv("S", "R", rng.uniform(150, 300))], "SR", 400.0)
    at_km = line.length_km * rng.choice([0, 1, rng.uniform(0.3, 0.7)])
    line = replace(line, series_elements=(SeriesElement(at_km, -line.series_ohm.imag * rng.uniform(0.3, 0.6)),))
    protection = CapacitorProtection(rng.uniform(2500, 4000), rng.uniform(1, 8) if rng.random() < 0.5 else None)
    return _event(line, _scenario(rng, line, _fault(rng, line, 20), capacitor_protection=protection))


def reactors(rng):
    """Shunt reactors inside the CTs, or a series reactor."""
    line = make_line([overhead_400_kv("S", "R", rng.uniform(150, 300))], "SR", 400.0)
    if rng.random() < 0.6:
        mvar, neutral_ohm = line.charging_s * 400**2 * rng.uniform(0.2, 0.4), rng.choice([0.0, 600.0])
        nodes = ["S", "R", "SR"][rng.integers(3)]
        line = replace(line, shunt_reactors=tuple(ShuntReactor(node, mvar, neutral_ohm) for node in nodes))
    else:
        at_km = line.length_km * rng.choice([0, 1, rng.uniform(0.3, 0.7)])
        line = replace(line, series_elements=(SeriesElement(at_km, rng.uniform(5, 20)),))
    return _event(line, _scenario(rng, line, _fault(rng, line, 20)))


def converter_fed(rng):
    """A wind or solar plant at one end. A third of the time, only that end is recorded."""
    line, end = _line(rng), _end(rng)
    converter = Converter(line.voltage_kv * rng.uniform(0.4, 0.8), rng.uniform(0.2, 1))
    event = _event(line, _scenario(rng, line, _fault(rng, line, 15), converters={end: converter}))
    return replace(event, blocks={end: event.blocks[end]}) if rng.random() < 1 / 3 else event


def unearthed(rng):
    """A standing earth fault on an isolated or tuned neutral. A third of the records begin inside it."""
    line = make_line([overhead_110_kv("S", "R", rng.uniform(8, 40))], "SR", float(rng.choice([20, 110])))
    changes = {"earthing": str(rng.choice(["isolated", "tuned"])), "bus_capacitance_nf": rng.uniform(500, 2000)}
    fault = _fault(rng, line, 10, fault_type=_earth_fault_type(rng))
    event = _event(line, _scenario(rng, line, fault, clearing_cycles=None, duration_s=0.6, **changes))
    return replace(event, blocks=_from(event.blocks, 0.3)) if rng.random() < 1 / 3 else event


def short_flashover(rng):
    """It strikes near a voltage peak and goes out at its first current zero."""
    line, phase = _line(rng), int(rng.integers(3))
    at_s = (7 + phase / 3 + rng.uniform(-0.08, 0.08)) / line.frequency_hz
    fault = _fault(rng, line, 10, fault_type="ABC"[phase] + "G", inception_s=at_s, end_s=at_s + 0.002)
    return _event(line, _scenario(rng, line, fault, clearing_cycles=None))


def clipped(rng):
    """One end's voltage inputs cannot take the healthy peak."""
    line = _line(rng)
    return _event(line, _scenario(rng, line, _fault(rng, line, 20), clipping_pu={_end(rng): rng.uniform(0.75, 0.95)}))


def pmu_fleet(rng):
    """P and M classes, sending phases, sequences or the positive sequence alone, which tells no type."""
    line = _line(rng)
    fault = _fault(rng, line, 20, inception_s=rng.uniform(0.4, 0.45))
    changes = {"clock_error_s": {}, "clearing_cycles": rng.uniform(4, 7), "rate_hz": 96 * line.frequency_hz}
    event, sent = _event(line, _scenario(rng, line, fault, duration_s=0.9, **changes)), rng.integers(3)
    for name, block in event.blocks.items():
        reports = pmu_phasors(block, line.frequency_hz, line.frequency_hz, str(rng.choice(["P", "M"])))
        event.blocks[name] = in_sequences(line, reports, only_positive=sent == 2) if sent else reports
    return event


def clock_step(rng):
    """No fault: one end's clock steps by 50 µs to 180 ms, either way."""
    line = _line(rng)
    step = ClockStep(rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(50e-6), np.log(0.18))), rng.uniform(0.13, 0.17))
    return _event(line, _scenario(rng, line, clock_steps={_end(rng): step}, duration_s=0.6))


def slow_changes(rng):
    """No fault: a load ramp at an end or at a tap, tap changes, or drifting ratios."""
    line = _tapped_line(rng)[0] if rng.random() < 0.3 else _line(rng)
    end, node = _end(rng), str(rng.choice([node for node in line.nodes if node != "J"]))
    changes = [
        {"load_steps": (LoadStep(node, line.voltage_kv * rng.uniform(0.2, 1), 0.15, rng.uniform(0.5, 1.2)),)},
        {"tap_changes": tuple(TapChange(end, rng.choice([-1, 1]) * rng.uniform(0.6, 2), at) for at in (0.3, 0.8))},
        {"drifts_per_s": {end: {channel: rng.uniform(-0.015, 0.015) for channel in CHANNELS}}},
    ][rng.integers(3)]
    sources = {name: _source(rng) for name in line.terminals}
    scenario = _scenario(rng, line, sources=sources, duration_s=1.4, **_imperfections(rng, line) | changes)
    return _without_third_end(_event(line, scenario))


# Faults and lines beyond the plain shunt fault.
GRID_FAMILIES = (
    closing,
    failed_reclosure,
    single_pole_reclosure,
    weak_end,
    growing,
    broken,
    two_faults,
    series_capacitor,
    reactors,
    converter_fed,
    unearthed,
    short_flashover,
    clipped,
    pmu_fleet,
    clock_step,
    slow_changes,
)

FAMILIES = (
    clean,
    arcing,
    line_ends,
    evolving,
    one_end_first,
    rough,
    miswired,
    pmu,
    three_terminal,
    tapped,
    reclosing,
    after_another,
    harmless,
    harmless_at_a_tap,
)


def draw(family, seed):
    return family(np.random.default_rng([seed, len(family.__name__)]))
