"""Simulated substations' records, as the lines and then the grid take them."""

from rtlocator.incidents.sighting import Sighting
from rtlocator.measure.bays import bays_of
from rtlocator.measure.event import measure
from rtlocator.model.report import Report
from rtlocator.model.stream import Stream
from rtlocator.records.grid_playback import recorded_at
from rtlocator.records.playback import locate_streams, play
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS


def stream_of(*blocks):
    first = blocks[0]
    count, levels = sum(map(len, blocks)), (None,) * len(first.channels)
    return Stream(
        first.stream, "c37118" if first.holds_phasors else "block", first.rate_hz, count, first.channels, levels, blocks
    )


def streams_in(grid, blocks):
    """`blocks` are by bus. The result is by line and terminal."""
    return {
        line: {bus: [stream_of(blocks[bus])] for bus in line.terminals if bus in blocks}
        for line in recorded_at(grid, list(blocks))
    }


def sightings_of(grid, line, ends):
    return [Sighting.of(grid, each) for each in locate_streams(line, ends)]


def undecided_sightings(grid, line, ends):
    """Of one end that is watched and measured as ever, but whose line has no verdict of its own."""
    ((bus, (stream,)),) = ends.items()
    records = play(LineMonitor(line, Lessons(line)), {bus: stream.blocks}, {bus: 0})
    bays = [bay for each in records if each.stage == "final" for bay in bays_of(measure(line, each))]
    return [undecided(line.name, bay) for bay in bays]


def undecided(line, bay):
    event_id = f"{line}-{bay.bus}-{bay.inception_ns}"
    report = Report(
        event_id=event_id, line=line, stage="final", verdict="undetermined", inception_ns=bay.inception_ns, revision=1
    )
    return Sighting(report, {bay.bus: bay.inception_ns}, (bay,), 1)


def with_transformer(connection, rest):
    """The example's settings, with a transformer from Weir to a bus of 33 kV."""
    return f"""{EXAMPLE_SETTINGS}
[grid.buses.Low]
voltage_kv = 33
load_mva = 20
source = {{ z1_ohm = [0.5, 9], z0_ohm = [4, 30] }}
[grid.buses.Third]
voltage_kv = 11
earthing_ohm = [1, 5]
[[grid.transformers]]
from = "Weir"
to = "Low"
mva = 90
connection = "{connection}"
{rest}
"""


def with_tapped_line():
    """The example's settings, with a line from Quarry to Weir that has a plant at a tap."""
    sections = (("Quarry", "Tee", 70), ("Tee", "Weir", 40), ("Tee", "Plant", 25))
    return f"""{EXAMPLE_SETTINGS}
[lines.Tapped]
frequency_hz = 50
voltage_kv = 230
sources.Plant = {{ z1_ohm = [3, 60], z0_ohm = [2, 35] }}
series_capacitors = [{{ distance_km = 0, reactance_ohm = 4 }}]
series_reactors = [{{ distance_km = 110, reactance_ohm = 7, section = "Tee-Weir" }}]
shunt_reactors = [{{ node = "Weir", mvar = 20, neutral_ohm = 700 }}]
{"".join(section_text("Tapped", *each) for each in sections)}"""


def section_text(line, start, end, km):
    constants = "z1_ohm_per_km = [0.06, 0.4]\nz0_ohm_per_km = [0.25, 1.2]\nc1_nf_per_km = 9\nc0_nf_per_km = 6"
    return f'[[lines.{line}.sections]]\nfrom = "{start}"\nto = "{end}"\nlength_km = {km}\n{constants}\n'
