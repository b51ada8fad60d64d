"""Ready-made lines. Each function passes further keywords, such as `sources` or `rotation`, on to `Line`."""

from dataclasses import replace

from rtlocator.model.line import Line, Section, Source, Terminal

SOURCES_400_KV = {"S": Source(1.3 + 15j, 2.3 + 26j), "R": Source(2.6 + 24j, 5.5 + 38j)}


def overhead_400_kv(start, end, length_km):
    return Section(start, end, length_km, 0.028 + 0.315j, 0.26 + 0.95j, 11.5, 8.0, 298_000.0)


def overhead_110_kv(start, end, length_km):
    return Section(start, end, length_km, 0.12 + 0.39j, 0.31 + 1.25j, 9.3, 5.2, 297_000.0)


def cable_110_kv(start, end, length_km):
    return Section(start, end, length_km, 0.09 + 0.14j, 0.45 + 0.2j, 220.0, 220.0, 190_000.0, "cable")


def make_line(sections, terminals, /, voltage_kv, frequency_hz=50.0, **changes):
    line = Line("main", frequency_hz, voltage_kv, tuple(sections), {name: Terminal(name) for name in terminals})
    return replace(line, **changes)


def overhead_line(length_km=100.0, **changes):
    """400 kV, 50 Hz, S-R, measured at both ends."""
    return make_line([overhead_400_kv("S", "R", length_km)], "SR", 400.0, **changes)


def one_ended_line(length_km=100.0, **changes):
    """The same line, measured at S alone, with both sources known."""
    return make_line([overhead_400_kv("S", "R", length_km)], "S", 400.0, **{"sources": SOURCES_400_KV, **changes})


def mixed_line(cable_km=10.0, overhead_km=20.0, **changes):
    """110 kV, 50 Hz: cable S-J, then overhead J-R, measured at S and R."""
    return make_line([cable_110_kv("S", "J", cable_km), overhead_110_kv("J", "R", overhead_km)], "SR", 110.0, **changes)


def three_terminal_line(**changes):
    """110 kV, 50 Hz: S-J 40 km, J-R 30 km and J-T 20 km, measured at S, R and T."""
    sections = [overhead_110_kv("S", "J", 40.0), overhead_110_kv("J", "R", 30.0), overhead_110_kv("J", "T", 20.0)]
    return make_line(sections, "SRT", 110.0, **changes)


def radial_feeder(lateral=False, **changes):
    """13.8 kV, 60 Hz, measured at S: S-J 4 km, thinner J-E 6 km and, if wanted, a lateral J-L of 3 km."""
    sections = [
        Section("S", "J", 4.0, 0.19 + 0.41j, 0.36 + 1.23j, 10.8, 4.8, 290_000.0),
        Section("J", "E", 6.0, 0.55 + 0.46j, 0.78 + 1.35j, 9.8, 4.6, 290_000.0),
    ]
    if lateral:
        sections.append(replace(sections[1], end="L", length_km=3.0))
    return make_line(sections, "S", 13.8, 60.0, **{"sources": {"S": Source(0.08 + 0.9j, 0.06 + 0.8j)}, **changes})


def double_circuit_line(length_km=100.0, **changes):
    """400 kV, 50 Hz, S-R, measured at S alone, with the parallel circuit's residual current and both sources."""
    section = replace(overhead_400_kv("S", "R", length_km), z0m_ohm_per_km=0.22 + 0.55j)
    terminals = {"S": Terminal("S", channels={"parallel_in": ("IN_PARALLEL",)})}
    line = make_line([section], "S", 400.0, sources=SOURCES_400_KV)
    return replace(line, **{"terminals": terminals, **changes})
