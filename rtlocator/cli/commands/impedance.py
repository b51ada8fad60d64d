"""`rtlocator impedance`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtlocator.model.errors import SettingsError

if TYPE_CHECKING:
    from rtlocator.location.line_fit.fit import Fit
    from rtlocator.model.line import Line, Place

FOUND_WITHIN_KM = 0.1  # a third of a span


def register(app: typer.Typer) -> None:
    app.command()(impedance)


def impedance(
    settings: Annotated[Path, typer.Argument(help="The settings file.")],
    records: Annotated[list[str], typer.Argument(metavar="TERMINAL=FILE...", help="A record of an earth fault.")],
    found_km: Annotated[float, typer.Option(help="Where the crew found the fault, from the line's first node.")],
    section: Annotated[str | None, typer.Option(help="Its section, such as J-T, where the line branches.")] = None,
    line: Annotated[str | None, typer.Option(help="Which line, if the file has several.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One terminal a line.")] = False,
) -> None:
    """Measure the line's zero-sequence impedance from one end, given where the fault was found."""
    from rtlocator.cli.records_argument import read_records
    from rtlocator.records.playback import locate_streams
    from rtlocator.settings.load import load_settings
    from rtlocator.simulation.checks import place_at

    chosen = load_settings(settings).recorded_line(line)
    try:
        place = place_at(chosen, found_km, section)
    except SettingsError as error:
        raise SettingsError(f"--found-km: {error}") from None
    reports = [outcome.report.to_dict() for outcome in locate_streams(chosen, read_records(chosen, records))]
    faults = [report for report in reports if report["fault_type"] and (report["analysis"] or {}).get("phasors")]
    if not faults:
        raise SettingsError(f"{' '.join(records)}: no fault on line {chosen.name} with phasors to measure by")
    readings = [_reading(chosen, place, faults[0], terminal) for terminal in faults[0]["analysis"]["phasors"]]
    if as_json:
        print("\n".join(json.dumps(reading, allow_nan=False) for reading in readings))
    else:
        _print_table(readings)


def _fit_at(line: "Line", place: "Place", report: dict[str, Any], terminal: str) -> "Fit":
    """Of one terminal's published phasors."""
    import numpy as np

    from rtlocator.analysis.evidence import in_other_rotation
    from rtlocator.circuit.circuit import circuit_of
    from rtlocator.location.line_fit.given import given_of
    from rtlocator.location.line_fit.search import fit_at_place
    from rtlocator.model.measurements import Measurements

    published = report["analysis"]["phasors"][terminal]
    names = ("prefault_voltage", "prefault_current", "voltage", "current")
    parts = np.array([published.get(name) or np.full((3, 2), np.nan) for name in names], float)
    values = (parts @ [1, 1j])[:, line.phase_order].reshape(2, 1, 2, 3)
    voltage = values[1, 0, 0]
    is_delta = bool(abs(voltage.sum()) < 1e-6 * abs(voltage).max())
    measurements = Measurements((terminal,), values, np.zeros(values.shape), (is_delta,))
    given = given_of(circuit_of(line, report["analysis"].get("frequency_hz")), measurements, line.sources)
    fault_type = in_other_rotation(report["fault_type"]) if line.rotation == "ACB" else report["fault_type"]
    return fit_at_place(given, fault_type, place, FOUND_WITHIN_KM / 2)


def _reading(line: "Line", place: "Place", report: dict[str, Any], terminal: str) -> dict[str, Any]:
    import numpy as np

    from rtlocator.analysis.evidence import UndeterminedError
    from rtlocator.analysis.fault_point import resistance_ohm
    from rtlocator.analysis.line_impedances import z0_from_one_end

    reading: dict[str, Any] = {"terminal": terminal, "fault_type": report["fault_type"]}
    if not report["analysis"]["phasors"][terminal].get("voltage"):
        return reading | {"withheld": "no terminal has voltages"}
    try:
        with np.errstate(all="ignore"):
            found = z0_from_one_end(_fit_at(line, place, report, terminal))
    except UndeterminedError as error:
        return reading | {"withheld": str(error)}

    bolted, resistance = found.if_bolted_ohm_per_km, resistance_ohm(found.fit)

    def pair(ohm: complex) -> list[float]:
        return [ohm.real, ohm.imag]

    return reading | {
        "sections": [section.name for section in found.sections],
        "setting_ohm_per_km": pair(found.setting_ohm_per_km),
        "z0_ohm_per_km": pair(found.at_set_angle_ohm_per_km.value),
        "z0_uncertainty_ohm_per_km": found.at_set_angle_ohm_per_km.uncertainty,
        "fault_resistance_ohm": resistance.value,
        "fault_resistance_uncertainty_ohm": resistance.uncertainty,
        "if_bolted_ohm_per_km": pair(bolted.value) if bolted else None,
        "if_bolted_uncertainty_ohm_per_km": bolted.uncertainty if bolted else None,
        "z0_mismatch": found.at_set_angle_ohm_per_km.contradicts(found.setting_ohm_per_km, line.tolerances.z0_percent),
    }


def _print_table(readings: list[dict[str, Any]]) -> None:
    from rich.console import Console
    from rich.table import Table

    from rtlocator.cli.analysis_table import impedance_text

    table = Table(box=None, show_header=False)
    for reading in readings:
        table.add_row(f"From {reading['terminal']}", f"{reading['fault_type']} fault")
        if "withheld" in reading:
            table.add_row("Not measured", reading["withheld"])
            continue
        table.add_row(
            f"Z0 set on {', '.join(reading['sections'])}", f"{impedance_text(reading['setting_ohm_per_km'], 3)} Ω/km"
        )
        for label, name in (("Z0 at the setting's angle", "z0"), ("Z0 if the fault was bolted", "if_bolted")):
            ohm, uncertainty = reading[f"{name}_ohm_per_km"], reading[f"{name}_uncertainty_ohm_per_km"]
            table.add_row(label, f"{impedance_text(ohm, 3)} ± {uncertainty:.3f} Ω/km" if ohm else "no line has that")
        resistance = "{fault_resistance_ohm:.1f} ± {fault_resistance_uncertainty_ohm:.1f} Ω".format(**reading)
        table.add_row("Resistance between the two", resistance)
        table.add_row("Verdict", "the setting is off" if reading["z0_mismatch"] else "the setting fits this fault")
    Console(markup=False, emoji=False, highlight=False).print(table)
