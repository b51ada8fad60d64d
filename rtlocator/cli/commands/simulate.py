"""`rtlocator simulate`"""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rtlocator.model.errors import SettingsError

SAMPLES_PER_CYCLE = 80
HIGHEST_SV_RATE_HZ = 96_000
LEAD_IN_S = {"power": 0.2, "pmu": 0.5, "wave": 0.001}
DURATION_S = {"power": 0.4, "pmu": 1.0, "wave": 0.003}


class Format(StrEnum):
    COMTRADE = "comtrade"
    SV = "sv"
    PMU = "pmu"


def register(app: typer.Typer) -> None:
    app.command("simulate")(simulate)


def simulate(
    settings: Annotated[Path, typer.Argument(help="The settings file.")],
    out: Annotated[Path, typer.Option(help="The folder for the records, one for each terminal.")] = Path("simulated"),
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
) -> None:
    """Simulate a fault on a configured line, and write each terminal's record of it."""
    from rtlocator.model.block import WAVE_RATE_HZ
    from rtlocator.settings.load import load_settings
    from rtlocator.simulation import simulator
    from rtlocator.simulation.checks import place_at
    from rtlocator.simulation.pmu import pmu_phasors
    from rtlocator.simulation.record_files import SUFFIXES, encode_files
    from rtlocator.simulation.scenario import Fault, Scenario

    chosen = load_settings(settings).line(line)
    paths = {name: [out / (name + suffix) for suffix in SUFFIXES[file_format.value]] for name in chosen.terminals}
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
    duration_s = inception_s + DURATION_S[kind] - LEAD_IN_S[kind] if duration_s is None else duration_s
    if 0 < duration_s <= inception_s:
        raise SettingsError(f"--duration-s: the record would end before the fault begins, at {inception_s:g} s")
    clock_error_s = _clock_errors_s(clock_error or [])
    fault = Fault(
        fault_type=fault_type.upper(),
        distance_km=distance_km,
        section=section,
        behind=behind,
        resistance_ohm=resistance_ohm,
        inception_s=inception_s,
    )
    scenario = Scenario(
        faults=(fault,),
        clearing_cycles=clearing_cycles,
        duration_s=duration_s,
        rate_hz=sample_rate_hz,
        clock_error_s=clock_error_s,
        locked={name: name not in clock_error_s for name in chosen.terminals},
        noise_percent=noise_percent,
    )
    contents: dict[Path, bytes] = {}
    for name, block in simulator.simulate(chosen, scenario).items():
        if is_pmu:
            block = pmu_phasors(block, chosen.frequency_hz, chosen.frequency_hz if rate_hz is None else rate_hz)
        contents |= zip(paths[name], encode_files(chosen.terminals[name], block, file_format.value), strict=True)
    _write(out, contents, overwrite)
    where = f"behind {behind}"
    if distance_km is not None:
        where = f"at {distance_km:g} km on section {place_at(chosen, distance_km, section).section.name}"
    print(f"{fault.fault_type} fault through {resistance_ohm:g} ohm {where}, {inception_s:g} s into the record:")
    print(" ".join(f"{name}={files[0]}" for name, files in paths.items()))


def _clock_errors_s(arguments: list[str]) -> dict[str, float]:
    errors_s = {}
    for argument in arguments:
        name, _, seconds = argument.partition("=")
        try:
            errors_s[name] = float(seconds)
        except ValueError:
            raise SettingsError(f"--clock-error: {argument!r} is not TERMINAL=SECONDS, such as R=0.001") from None
    return errors_s


def _write(folder: Path, contents: Mapping[Path, bytes], overwrite: bool) -> None:
    try:
        if not overwrite and (taken := next((path for path in contents if path.exists()), None)):
            raise SettingsError(f"{taken}: is already there; choose another --out, or add --overwrite")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise SettingsError(f"{error.filename or folder}: cannot be written: {error.strerror}") from None
