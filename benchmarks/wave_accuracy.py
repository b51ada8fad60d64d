"""The wave methods' error on simulated faults, against sample rate, noise, clock error and what is recorded."""

import sys
from dataclasses import replace

import numpy as np

from rtlocator.location.waves.lattice import places_after, travel_s
from rtlocator.location.waves.locate import burst_span_s, locate_by_waves
from rtlocator.location.waves.result import Guide
from rtlocator.location.waves.two_ended import PLAIN_METHOD
from rtlocator.model.block import Block
from rtlocator.model.line import Line, Place, Section, Terminal
from rtlocator.model.report import FAULT_TYPES
from rtlocator.model.roles import CURRENTS, VOLTAGES, Binding
from rtlocator.simulation.scenario import HIGH_IMPEDANCE_ARC, Fault, Scenario
from rtlocator.simulation.simulator import simulate
from rtlocator.watch.wave_track import WaveTrack

FAULTS = int(sys.argv[1]) if len(sys.argv) > 1 else 60
BINDING = Binding((*VOLTAGES, *CURRENTS), tuple((column,) for column in range(6)))
GUIDE_WIDTH = 0.03  # of the line: the impedance estimate that the one-ended rows are given


def cable(start: str, end: str, length_km: float) -> Section:
    return Section(start, end, length_km, 0.14 + 0.13j, 0.6 + 0.19j, 240.0, 240.0, 193_236.0, "cable")


def overhead(start: str, end: str, length_km: float) -> Section:
    return Section(start, end, length_km, 0.19 + 0.4j, 0.48 + 1.2j, 8.9, 5.2, 297_170.0)


def line_of(voltage_kv: float, *sections: Section) -> Line:
    return Line("bench", 50.0, voltage_kv, sections, {name: Terminal(name) for name in "SR"})


MIXED = line_of(110, cable("S", "J", 10), overhead("J", "R", 20))
LINES = (line_of(110, overhead("S", "R", 80)), line_of(110, cable("S", "R", 20)), MIXED)


def bursts_of(line: Line, fault: Fault, seed: int, **changes: object) -> dict[str, Block]:
    before_s, _, after_s = burst_span_s(line)
    settings = {"rate_hz": 2e6, "noise_percent": 0.1, "adc_bits": 16, "seed": seed, **changes}
    records = simulate(line, Scenario(faults=(fault,), duration_s=fault.inception_s + after_s + 5e-4, **settings))
    tracks = {name: WaveTrack(line, BINDING, block.rate_hz) for name, block in records.items()}
    triggers = [time_ns for name, block in records.items() for time_ns in tracks[name].write(block)]
    if not triggers:
        return {}
    start_ns, end_ns = min(triggers) - round(before_s * 1e9), min(triggers) + round(after_s * 1e9)
    return {name: burst for name, track in tracks.items() if (burst := track.cut(start_ns, end_ns))}


def row(title: str, *, weak: bool = False, ends: str = "SR", columns: slice = slice(6), **changes: object) -> None:
    """Every row has the same places, types and inception times."""
    random = np.random.default_rng(1)
    errors_m, plain_m, held = [], [], 0
    for seed in range(FAULTS):
        line = LINES[seed % len(LINES)]
        place = places_after(line, "S", random.uniform(0.02, 0.98) * travel_s(line, "S", "R"))[0]
        true_km = line.distance_km(place)
        kind, share, rise_s = str(random.choice(FAULT_TYPES)), random.random(), random.uniform(1e-6, 8e-6)
        fault = Fault(
            fault_type="AG" if weak else kind,
            distance_km=true_km,
            resistance_ohm=300 + 700 * share if weak else 100 * share**2,
            rise_s=rise_s if weak else 0.0,
            inception_s=random.uniform(1e-3, 3.5e-3),
        )
        guide_km = min(
            max(place.offset_km + random.normal(0, GUIDE_WIDTH / 2) * line.length_km, 0), place.section.length_km
        )
        guide = Guide(place=Place(place.section, guide_km), half_width_km=GUIDE_WIDTH * line.length_km)
        bursts = {
            name: replace(block, channels=block.channels[columns], data=block.data[:, columns])
            for name, block in bursts_of(line, fault, seed, **changes).items()
            if name in ends
        }
        found = locate_by_waves(line, bursts, guide=guide if len(ends) == 1 or "locked" in changes else None)
        if found.place is not None and found.half_width_km is not None:
            errors_m.append(abs(line.distance_km(found.place) - true_km) * 1e3)
            held += errors_m[-1] <= found.half_width_km * 1e3
            plain_m += [abs(km - true_km) * 1e3 for method, km in found.estimates if method == PLAIN_METHOD]
    spread = f"{np.mean(errors_m):.0f} | {max(errors_m):.0f}" if errors_m else " | "
    plain = f"{np.mean(plain_m):.0f} ({len(plain_m)})" if plain_m else ""
    print(f"| {title} | {len(errors_m)} | {spread} | {held} | {plain} |", flush=True)


def published_cases() -> None:
    print("\n| Section | Case | Published, m | Plain method here, m | rtlocator, m |\n|---|---|---|---|---|")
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
        found = locate_by_waves(line, bursts_of(line, fault, 0, noise_percent=0.0, adc_bits=None))
        errors_m = {method: f"{abs(km - fault.distance_km) * 1e3:.0f}" for method, km in found.estimates}
        plain_m = errors_m.get(PLAIN_METHOD, "no peak")
        print(f"| {section} | {title} | {published_m} | {plain_m} | {errors_m[found.method]} |")


def main() -> None:
    print(f"| Change | Located, of {FAULTS} | Mean, m | Worst, m | Interval holds | Plain method's mean, m (faults) |")
    print("|---|---|---|---|---|---|")
    row("None")
    for rate_hz, title in ((1e6, "1 MHz"), (500e3, "500 kHz"), (250e3, "250 kHz")):
        row(title, rate_hz=rate_hz)
    for percent in (0.01, 0.3, 1.0):
        row(f"Noise {percent:g} %", noise_percent=percent)
    for error_ns in (100, 1000):
        row(f"One clock {error_ns} ns off", clock_error_s={"R": error_ns * 1e-9})
    row("Weak faults", weak=True)
    row("Weak faults, noise 0.03 %", weak=True, noise_percent=0.03)
    row("Weak faults, 500 kHz", weak=True, rate_hz=500e3)
    row("Voltages only", columns=slice(3))
    row("Currents only", columns=slice(3, 6))
    row("One end only", ends="R")
    row("Unlocked clocks", locked=False)
    published_cases()


if __name__ == "__main__":
    main()
