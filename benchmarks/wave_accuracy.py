"""Both wave detectors' error on simulated faults, against sample rate, noise, clock error and what is recorded."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from plain_hht import plain_distance_km

from rtlocator.location.waves.lattice import places_after, travel_s
from rtlocator.location.waves.locate import burst_span_s, locate_by_waves
from rtlocator.location.waves.result import Guide
from rtlocator.model.block import Block
from rtlocator.model.line import Line, Place, Section, Terminal
from rtlocator.model.report import FAULT_TYPES
from rtlocator.model.roles import CURRENTS, VOLTAGES, Binding
from rtlocator.simulation.scenario import HIGH_IMPEDANCE_ARC, Fault, Scenario
from rtlocator.simulation.simulator import simulate
from rtlocator.watch.wave_track import WaveTrack

FAULTS = int(sys.argv[1]) if len(sys.argv) > 1 else 60
LISTED_M = 200  # a candidate this near is the fault
GUIDE_WIDTH = 0.03  # of the line: the impedance estimate that the one-ended rows are given


def cable(start: str, end: str, length_km: float) -> Section:
    return Section(start, end, length_km, 0.14 + 0.13j, 0.6 + 0.19j, 240.0, 240.0, 193_236.0, "cable")


def overhead(start: str, end: str, length_km: float) -> Section:
    return Section(start, end, length_km, 0.19 + 0.4j, 0.48 + 1.2j, 8.9, 5.2, 297_170.0)


def line_of(voltage_kv: float, *sections: Section) -> Line:
    return Line("bench", 50.0, voltage_kv, sections, {name: Terminal(name) for name in "SR"})


MIXED = line_of(110, cable("S", "J", 10), overhead("J", "R", 20))
LINES = (line_of(110, overhead("S", "R", 80)), line_of(110, cable("S", "R", 20)), MIXED)


def records_of(line: Line, fault: Fault, seed: int, **changes: object) -> dict[str, Block]:
    settings = {"rate_hz": 2e6, "noise_percent": 0.1, "adc_bits": 16, "seed": seed, **changes}
    duration_s = fault.inception_s + burst_span_s(line)[2] + 5e-4
    return simulate(line, Scenario(faults=(fault,), duration_s=duration_s, **settings))


def bursts_of(line: Line, records: dict[str, Block], ends: str = "SR", columns: slice = slice(6)) -> dict[str, Block]:
    """What the line's own detector triggers on."""
    before_s, _, after_s = burst_span_s(line)
    roles = (*VOLTAGES, *CURRENTS)[columns]
    binding = Binding(roles, tuple((column,) for column in range(6)[columns]))
    tracks = {name: WaveTrack(line, binding, records[name].rate_hz) for name in ends}
    triggers = [time_ns for name, track in tracks.items() for time_ns in track.write(records[name])]
    if not triggers:
        return {}
    start_ns, end_ns = min(triggers) - round(before_s * 1e9), min(triggers) + round(after_s * 1e9)
    return {name: burst for name, track in tracks.items() if (burst := track.cut(start_ns, end_ns))}


def trials(*, weak: bool = False) -> Iterator[tuple[Line, Fault, Guide]]:
    """Every row has the same places, types and inception times."""
    random = np.random.default_rng(1)
    for seed in range(FAULTS):
        line = LINES[seed % len(LINES)]
        place = places_after(line, "S", random.uniform(0.02, 0.98) * travel_s(line, "S", "R"))[0]
        kind, share, rise_s = str(random.choice(FAULT_TYPES)), random.random(), random.uniform(1e-6, 8e-6)
        fault = Fault(
            fault_type="AG" if weak else kind,
            distance_km=line.distance_km(place),
            resistance_ohm=300 + 700 * share if weak else 100 * share**2,
            rise_s=rise_s if weak else 0.0,
            inception_s=random.uniform(1e-3, 3.5e-3),
        )
        guide_km = place.offset_km + random.normal(0, GUIDE_WIDTH / 2) * line.length_km
        guide_km = min(max(guide_km, 0), place.section.length_km)
        yield line, fault, Guide(Place(place.section, guide_km), GUIDE_WIDTH * line.length_km)


def error_m(line: Line, place: Place, fault: Fault) -> float:
    return abs(line.distance_km(place) - fault.distance_km) * 1e3


def summary(errors_m: list[float]) -> str:
    return f"{len(errors_m)} | {np.mean(errors_m):.0f} | {max(errors_m):.0f}" if errors_m else "0 | | "


def detectors_row(title: str, *, weak: bool = False, columns: slice = slice(6), **changes: object) -> None:
    errors_m, held, plain_m, disagreements = {"step": [], "hht": []}, {"step": 0, "hht": 0}, [], 0
    for seed, (plain_line, fault, _) in enumerate(trials(weak=weak)):
        records = records_of(plain_line, fault, seed, **changes)
        for detector, errors in errors_m.items():
            line = replace(plain_line, wave_detector=detector)
            bursts = bursts_of(line, records, columns=columns)
            found = locate_by_waves(line, bursts, early=True)  # the detector by itself
            if found.place is None:
                continue
            errors.append(error_m(line, found.place, fault))
            held[detector] += errors[-1] <= found.half_width_km * 1e3
            if detector == "step":
                codes = {finding.code for finding in locate_by_waves(line, bursts).findings}
                disagreements += "detectors_disagree" in codes
                plain_km = plain_distance_km(line, bursts, found.analysis["waves"]["arrivals_ns"])
                plain_m += [] if plain_km is None else [abs(plain_km - fault.distance_km) * 1e3]
    both = " | ".join(f"{summary(errors)} | {held[detector]}" for detector, errors in errors_m.items())
    plain = f"{np.mean(plain_m):.0f} ({len(plain_m)})" if plain_m else ""
    print(f"| {title} | {both} | {disagreements} | {plain} |", flush=True)


def echoes_row(title: str, *, ends: str = "SR", guided: bool = False, **changes: object) -> None:
    errors_m, held, listed = [], 0, 0
    for seed, (line, fault, guide) in enumerate(trials()):
        bursts = bursts_of(line, records_of(line, fault, seed, **changes), ends)
        found = locate_by_waves(line, bursts, guide=guide if guided else None)
        listed += any(error_m(line, place, fault) < LISTED_M for place in found.candidates)
        if found.place is not None:
            errors_m.append(error_m(line, found.place, fault))
            held += errors_m[-1] <= found.half_width_km * 1e3
    print(f"| {title} | {summary(errors_m)} | {held} | {listed} |", flush=True)


def published_cases() -> None:
    print(
        "\n| Section | Case | Published, m | Plain method here, m | `hht`, m | `step`, m |\n|---|---|---|---|---|---|"
    )
    cases = (
        (
            "4.3",
            "20 km cable, 150 Ω at 15 km",
            36,
            line_of(10, cable("S", "R", 20)),
            {"distance_km": 15, "resistance_ohm": 150},
        ),
        (
            "4.6",
            "10 km cable and 20 km overhead, at 5 km",
            "24 and 73",
            replace(MIXED, voltage_kv=10),
            {"distance_km": 5},
        ),
        (
            "5.2",
            "15 km overhead, arc at 5 km",
            100,
            line_of(10, overhead("S", "R", 15)),
            {"distance_km": 5, "arc": HIGH_IMPEDANCE_ARC},
        ),
    )
    for section, title, published_m, line, settings in cases:
        fault = Fault(inception_s=1e-3, **settings)
        bursts = bursts_of(line, records_of(line, fault, 0, noise_percent=0.0, adc_bits=None))
        found = locate_by_waves(line, bursts)
        estimates = dict(found.estimates)
        plain_km = plain_distance_km(line, bursts, found.analysis["waves"]["arrivals_ns"])
        errors_m = (
            "no peak" if km is None else f"{abs(km - fault.distance_km) * 1e3:.0f}"
            for km in (plain_km, estimates.get("space_phasor_hht"), estimates["wave_two_ended"])
        )
        print(f"| {section} | {title} | {published_m} | {' | '.join(errors_m)} |")


def main() -> None:
    figures = "Mean, m | Worst, m | Interval holds"
    print(f"| Change | `step` locates | {figures} | `hht` locates | {figures} | Disagree | Plain: mean, m (faults) |")
    print("|---" * 11 + "|")
    detectors_row("None")
    for rate_hz, title in ((5e6, "5 MHz"), (1e6, "1 MHz"), (500e3, "500 kHz"), (250e3, "250 kHz")):
        detectors_row(title, rate_hz=rate_hz)
    for percent in (0.01, 0.3, 1.0):
        detectors_row(f"Noise {percent:g} %", noise_percent=percent)
    for error_ns in (100, 1000):
        detectors_row(f"One clock {error_ns} ns off", clock_error_s={"R": error_ns * 1e-9})
    detectors_row("Weak faults", weak=True)
    detectors_row("Weak faults, noise 0.03 %", weak=True, noise_percent=0.03)
    detectors_row("Weak faults, 500 kHz", weak=True, rate_hz=500e3)
    detectors_row("Voltages only", columns=slice(3))
    detectors_row("Currents only", columns=slice(3, 6))
    print(f"\n| Echoes of | Located | {figures} | Else among the candidates |")
    print("|---" * 6 + "|")
    echoes_row("One end", ends="R")
    echoes_row("One end, guided", ends="R", guided=True)
    echoes_row("Two unlocked ends", locked=False)
    echoes_row("Two unlocked ends, guided", locked=False, guided=True)
    echoes_row("Two ends, one clock 5 µs off and claiming to be locked", clock_error_s={"R": 5e-6})
    published_cases()


if __name__ == "__main__":
    main()
