"""`rtlocator simulate`"""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtlocator.cli.simulate_options import (
    Broken,
    Earthing,
    Format,
    Harmless,
    PmuClass,
    PmuPhasors,
    numbers_by_name,
    refuse_given,
)
from rtlocator.model.errors import SettingsError

if TYPE_CHECKING:
    from rtlocator.model.block import Block
    from rtlocator.model.grid import Grid
    from rtlocator.model.line import Line
    from rtlocator.simulation.grid.scenario import GridFault, GridScenario
    from rtlocator.simulation.scenario import Fault, Scenario

SAMPLES_PER_CYCLE = 80
HIGHEST_SV_RATE_HZ = 96_000
LEAD_IN_S = {"power": 0.2, "pmu": 0.5, "wave": 0.001}
DURATION_S = {"power": 0.4, "pmu": 1.0, "wave": 0.003}
RAMP_A, DRIFT = 300.0, 0.02  # by the end of a harmless record


def register(app: typer.Typer) -> None:
    app.command("simulate")(simulate)


def simulate(
    settings: Annotated[Path, typer.Argument(help="The settings file.")],
    out: Annotated[Path, typer.Option(help="The folder for the records, one for each terminal or substation.")] = Path(
        "simulated"
    ),
    line: Annotated[str | None, typer.Option(help="Which line, if the file has several.")] = None,
    fault_type: Annotated[str, typer.Option("--type", help="AG, BC, BCG, ABC and so on.")] = "AG",
    distance_km: Annotated[
        float | None, typer.Option(help="From the first node. [default: a third of the way along the section]")
    ] = None,
    section: Annotated[str | None, typer.Option(help="Such as S-J; needed where the line branches.")] = None,
    behind: Annotated[str | None, typer.Option(help="Put the fault outside the line, on this node's bus.")] = None,
    resistance_ohm: Annotated[float, typer.Option(help="Phase to earth, or phase to phase.")] = 5.0,
    file_format: Annotated[Format, typer.Option("--format", help="sv and pmu are pcap files.")] = Format.COMTRADE,
    rate_hz: Annotated[
        float | None, typer.Option(help="Samples or reports a second. [default: 80 a cycle; a PMU, 1 a cycle]")
    ] = None,
    inception_s: Annotated[float | None, typer.Option(help="[default: 0.2; a PMU 0.5; from 100 kHz 0.001]")] = None,
    duration_s: Annotated[float | None, typer.Option(help="[default: 0.4; a PMU 1; from 100 kHz 0.003]")] = None,
    clearing_cycles: Annotated[float, typer.Option(help="From inception until the breakers part.")] = 4.0,
    clock_error: Annotated[
        list[str] | None, typer.Option(metavar="TERMINAL=SECONDS", help="This clock is unlocked and reads more.")
    ] = None,
    noise_percent: Annotated[float, typer.Option(help="RMS, of the rated phase voltage and of 1000 A.")] = 0.0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace records that are already there.")] = False,
    growth_s: Annotated[float, typer.Option(help="The resistance falls from 20 kilohms over this time.")] = 0.0,
    lasts_s: Annotated[
        float | None, typer.Option(help="The fault goes out at the first current zero after this time.")
    ] = None,
    broken: Annotated[
        Broken | None, typer.Option(help="The conductor parts there, and hangs, or its near or far piece falls.")
    ] = None,
    second: Annotated[
        str | None, typer.Option(metavar="TYPE@PLACE", help="Another fault at once, at a distance or on a node's bus.")
    ] = None,
    harmless: Annotated[Harmless | None, typer.Option(help="This in place of a fault.")] = None,
    close_from: Annotated[str | None, typer.Option(help="This end closes the dead line onto the fault.")] = None,
    dead_time_s: Annotated[float | None, typer.Option(help="Reclose once, after this time.")] = None,
    reclose_from: Annotated[str | None, typer.Option(help="This end recloses first. [default: all at once]")] = None,
    transient: Annotated[bool, typer.Option("--transient", help="The fault goes out in the dead time.")] = False,
    single_pole: Annotated[bool, typer.Option("--single-pole", help="A fault on one phase trips one pole.")] = False,
    open_end: Annotated[list[str] | None, typer.Option(metavar="NODE", help="Its breaker stays open.")] = None,
    load_only: Annotated[list[str] | None, typer.Option(metavar="NODE", help="It has load and no source.")] = None,
    converter: Annotated[
        list[str] | None, typer.Option(metavar="NODE=MVA", help="A wind or solar plant feeds this end.")
    ] = None,
    earthing: Annotated[Earthing, typer.Option(help="Of the network's neutral.")] = Earthing.SOLID,
    gap_mj: Annotated[
        float | None, typer.Option(help="A series capacitor's gap fires at this varistor energy. [default: never]")
    ] = None,
    clip: Annotated[
        list[str] | None, typer.Option(metavar="TERMINAL=PU", help="Its voltages clip at this much of the rated peak.")
    ] = None,
    clock_step: Annotated[
        list[str] | None, typer.Option(metavar="TERMINAL=SECONDS", help="This clock steps, halfway to the inception.")
    ] = None,
    pmu_class: Annotated[PmuClass | None, typer.Option(help="[default: the terminal's, or P]")] = None,
    pmu_phasors: Annotated[PmuPhasors | None, typer.Option(help="[default: what the terminal's channels name]")] = None,
    switched_off: Annotated[
        list[str] | None, typer.Option(metavar="LINE", help="This line of the grid is out of service.")
    ] = None,
) -> None:
    """Simulate a fault on a configured line, and write each terminal's record of it, or each substation's in a grid."""
    from rtlocator.model.block import WAVE_RATE_HZ
    from rtlocator.model.text import safe_name
    from rtlocator.settings.load import load_settings
    from rtlocator.simulation import simulator
    from rtlocator.simulation.checks import place_at
    from rtlocator.simulation.grid.scenario import GridFault, GridScenario
    from rtlocator.simulation.record_files import SUFFIXES, encode_files
    from rtlocator.simulation.scenario import FALLING_S, CapacitorProtection, ClockStep, Converter, Fault, Scenario

    loaded = load_settings(settings)
    grid = loaded.grid
    # A bus of the grid needs no line to name it; any of them has the grid's frequency.
    chosen = next(iter(grid.lines.values())) if grid and behind and line is None else loaded.line(line)
    if distance_km is None and behind is None:
        along = next((each for each in chosen.sections if each.name == section), chosen.sections[0])
        distance_km = round(chosen.node_km(along.start) + along.length_km / 3, 3)
        section = section or along.name
    is_pmu = file_format is Format.PMU
    sample_rate_hz = SAMPLES_PER_CYCLE * chosen.frequency_hz if rate_hz is None or is_pmu else rate_hz
    if file_format is Format.SV and sample_rate_hz > HIGHEST_SV_RATE_HZ:
        raise SettingsError(f"--rate-hz: sampled values go up to {HIGHEST_SV_RATE_HZ}; use --format comtrade")
    kind = "pmu" if is_pmu else "wave" if sample_rate_hz >= WAVE_RATE_HZ else "power"
    inception_s = LEAD_IN_S[kind] if inception_s is None else inception_s
    if duration_s is None:
        duration_s = inception_s + DURATION_S[kind] - LEAD_IN_S[kind] + max(growth_s, 0) + FALLING_S * bool(broken)
        duration_s += 0 if dead_time_s is None else max(dead_time_s, 0) + DURATION_S["power"] - LEAD_IN_S["power"]
    if dead_time_s is None and (reclose_from or transient):
        raise SettingsError("--reclose-from and --transient need --dead-time-s")
    if 0 < duration_s <= inception_s:
        raise SettingsError(f"--duration-s: the record would end before the fault begins, at {inception_s:g} s")
    clock_error_s = numbers_by_name("--clock-error", clock_error, "TERMINAL=SECONDS, such as R=0.001")
    steps_s = numbers_by_name("--clock-step", clock_step, "TERMINAL=SECONDS, such as R=0.001")
    ratings_mva = numbers_by_name("--converter", converter, "NODE=MVA, such as R=100")
    if grid and chosen.name in grid.lines:
        only_on_one_line = {
            "--format": file_format is not Format.COMTRADE,
            "--growth-s": growth_s,
            "--lasts-s": lasts_s is not None,
            "--broken": broken,
            "--harmless": harmless not in (None, Harmless.NOTHING),
            "--close-from": close_from,
            "--single-pole": single_pole,
            "--open-end": open_end,
            "--converter": converter,
            "--earthing": earthing is not Earthing.SOLID,
            "--gap-mj": gap_mj is not None,
            "--clip": clip,
            "--clock-step": clock_step,
            "--pmu-class": pmu_class,
            "--pmu-phasors": pmu_phasors,
        }
        refuse_given(only_on_one_line, "can be simulated on a line by itself, but not in a grid")
        first = GridFault(
            fault_type=fault_type.upper(),
            line=None if distance_km is None else chosen.name,
            distance_km=distance_km,
            section=section,
            bus=behind,
            resistance_ohm=resistance_ohm,
            inception_s=inception_s,
            clearing_cycles=clearing_cycles,
            dead_time_s=dead_time_s,
            reclosing_from=reclose_from,
            transient=transient,
        )
        in_grid = GridScenario(
            faults=() if harmless else (first, _second_in_grid(grid, first, second)) if second else (first,),
            switched_off=tuple(switched_off or ()),
            sources=dict.fromkeys(load_only or ()),
            duration_s=duration_s,
            rate_hz=sample_rate_hz,
            clock_error_s=clock_error_s,
            noise_percent=noise_percent,
        )
        records = _write_grid(grid, in_grid, out, overwrite)
        print(f"{' and '.join(map(_described, in_grid.faults)) or 'No fault'}, {inception_s:g} s into the records:")
        print(shlex.join(["rtlocator", "locate", str(settings), *records]))
        return
    refuse_given({"--switched-off": switched_off}, f"needs a [grid], with line {chosen.name} in it")
    paths = {
        name: [out / (safe_name(name) + suffix) for suffix in SUFFIXES[file_format.value]] for name in chosen.terminals
    }
    fault = Fault(
        fault_type=fault_type.upper(),
        distance_km=distance_km,
        section=section,
        behind=behind,
        resistance_ohm=resistance_ohm,
        inception_s=inception_s,
        end_s=None if lasts_s is None else inception_s + lasts_s,
        transient=transient,
        growth_s=growth_s,
    )
    scenario = Scenario(
        faults=(fault, _second_fault(fault, second)) if second else (fault,),
        closing_from=close_from,
        dead_time_s=dead_time_s,
        reclosing_from=reclose_from,
        single_pole=single_pole,
        open_ends=tuple(open_end or ()),
        sources=dict.fromkeys(load_only or ()),
        converters={node: Converter(mva) for node, mva in ratings_mva.items()},
        earthing=earthing.value,
        capacitor_protection=CapacitorProtection(gap_mj=gap_mj),
        clipping_pu=numbers_by_name("--clip", clip, "TERMINAL=PU, such as R=0.9"),
        clock_steps={name: ClockStep(step_s, inception_s / 2) for name, step_s in steps_s.items()},
        clearing_cycles=clearing_cycles,
        duration_s=duration_s,
        rate_hz=sample_rate_hz,
        clock_error_s=clock_error_s,
        locked={name: name not in clock_error_s | steps_s for name in chosen.terminals},
        noise_percent=noise_percent,
    )
    if harmless:
        scenario = _without_fault(chosen, scenario, harmless)
    elif broken:
        scenario = _with_break(scenario, broken)
    contents: dict[Path, bytes] = {}
    for name, block in simulator.simulate(chosen, scenario).items():
        if is_pmu:
            reports_hz = chosen.frequency_hz if rate_hz is None else rate_hz
            block = _reports(chosen, name, block, reports_hz, pmu_class, pmu_phasors)
        contents |= zip(paths[name], encode_files(chosen.terminals[name], block, file_format.value), strict=True)
    _write(out, contents, overwrite)
    where = f"behind {behind}"
    if distance_km is not None:
        where = f"at {distance_km:g} km on section {place_at(chosen, distance_km, section).section.name}"
    what = f"{fault.fault_type} fault through {resistance_ohm:g} ohm {where}"
    if harmless or broken:
        what = f"No fault ({harmless})" if harmless else f"Phase {fault.fault_type[0]} broken ({broken}) {where}"
    print(f"{what}, {inception_s:g} s into the record:")
    print(" ".join(f"{name}={files[0]}" for name, files in paths.items()))


def _second_fault(first: "Fault", argument: str) -> "Fault":
    fault_type, _, place = argument.partition("@")
    second = replace(first, fault_type=fault_type.upper(), distance_km=None, section=None, behind=None)
    if not place:
        raise SettingsError(f"--second: {argument!r} is not TYPE@KM or TYPE@NODE, such as BG@70")
    try:
        return replace(second, distance_km=float(place))
    except ValueError:
        return replace(second, behind=place)


def _second_in_grid(grid: "Grid", first: "GridFault", argument: str) -> "GridFault":
    fault_type, _, place = argument.partition("@")
    second = replace(first, fault_type=fault_type.upper(), section=None, reclosing_from=None)
    line, _, km = place.rpartition(":")
    if place in grid.buses:
        return replace(second, line=None, distance_km=None, bus=place)
    try:
        return replace(second, line=line or first.line, distance_km=float(km), bus=None)
    except ValueError:
        raise SettingsError(f"--second: {argument!r} is not TYPE@KM, TYPE@LINE:KM or TYPE@BUS") from None


def _described(fault: "GridFault") -> str:
    where = f"on bus {fault.bus}" if fault.line is None else f"at {fault.distance_km:g} km on line {fault.line}"
    return f"{fault.fault_type} fault through {fault.resistance_ohm:g} ohm {where}"


def _write_grid(grid: "Grid", scenario: "GridScenario", folder: Path, overwrite: bool) -> list[str]:
    """Returns BUS=FILE for each substation."""
    from rtlocator.formats.comtrade.writer import encode_comtrade
    from rtlocator.model.text import safe_name
    from rtlocator.settings.line import refuse_twins
    from rtlocator.simulation.grid.simulator import simulate_grid
    from rtlocator.simulation.record_files import SUFFIXES

    blocks = simulate_grid(grid, scenario)
    refuse_twins(blocks, "grid.buses")
    paths = {bus: [folder / (safe_name(bus) + suffix) for suffix in SUFFIXES["comtrade"]] for bus in blocks}
    contents: dict[Path, bytes] = {}
    for bus, block in blocks.items():
        files = encode_comtrade(replace(block, locked=bus not in scenario.clock_error_s))
        contents |= zip(paths[bus], files, strict=True)
    _write(folder, contents, overwrite)
    return [f"{bus}={files[0]}" for bus, files in paths.items()]


def _with_break(scenario: "Scenario", broken: Broken) -> "Scenario":
    """The first fault's place and phase become a broken conductor's."""
    from rtlocator.simulation.scenario import BrokenConductor

    fault, *others = scenario.faults
    if fault.distance_km is None or fault.fault_type not in ("AG", "BG", "CG"):
        raise SettingsError("--broken: needs a place on the line, and --type AG, BG or CG for the phase")
    conductor = BrokenConductor(
        distance_km=fault.distance_km,
        section=fault.section,
        phase=fault.fault_type[0],
        time_s=fault.inception_s,
        fallen=None if broken is Broken.HANGING else "near" if broken is Broken.NEAR else "far",
        resistance_ohm=fault.resistance_ohm,
    )
    return replace(scenario, faults=tuple(others), breaks=(conductor,))


def _without_fault(line: "Line", scenario: "Scenario", harmless: Harmless) -> "Scenario":
    """It happens at the last terminal, from the inception on."""
    from rtlocator.simulation.scenario import LoadStep, TapChange

    node, at_s = list(line.terminals)[-1], scenario.faults[0].inception_s
    scenario = replace(scenario, faults=())
    if harmless is Harmless.LOAD_RAMP:
        power_mw = 3 * line.phase_voltage_v * RAMP_A / 1e6
        return replace(scenario, load_steps=(LoadStep(node, power_mw, at_s, scenario.duration_s - at_s),))
    if harmless is Harmless.TAP_CHANGE:
        return replace(scenario, tap_changes=(TapChange(line.first_node, time_s=at_s),))
    if harmless is Harmless.RATIO_DRIFT:
        return replace(scenario, drifts_per_s={node: {"IA": DRIFT / scenario.duration_s}})
    return scenario


def _reports(
    line: "Line", name: str, block: "Block", rate_hz: float, pmu_class: PmuClass | None, sent: PmuPhasors | None
) -> "Block":
    """What a terminal's PMU sends: as the options say, or else as its settings do."""
    from rtlocator.model.roles import SEQUENCE_CURRENTS, SEQUENCE_VOLTAGES
    from rtlocator.simulation.pmu import in_sequences, pmu_phasors

    terminal = line.terminals[name]
    reports = pmu_phasors(block, line.frequency_hz, rate_hz, "M" if (pmu_class or terminal.pmu_class) == "M" else "P")
    if sent is None and terminal.channels.keys() & {*SEQUENCE_VOLTAGES, *SEQUENCE_CURRENTS}:
        sent = PmuPhasors.SEQUENCES
    return reports if sent in (None, PmuPhasors.PHASES) else in_sequences(line, reports, sent is PmuPhasors.POSITIVE)


def _write(folder: Path, contents: Mapping[Path, bytes], overwrite: bool) -> None:
    try:
        if not overwrite and (taken := next((path for path in contents if path.exists()), None)):
            raise SettingsError(f"{taken}: is already there; choose another --out, or add --overwrite")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise SettingsError(f"{error.filename or folder}: cannot be written: {error.strerror}") from None
