"""The demo's grid: four substations' folders, and a fault on the line that none of them measures."""

import time
from pathlib import Path

from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS, example_grid
from rtlocator.simulation.grid.scenario import GridFault, GridScenario
from rtlocator.simulation.grid.simulator import simulate_grid

CLOCK_ERRORS_S = {"Quarry": 0.0, "Weir": 1.4, "Forge": -2.6, "Orchard": 0.3}
GRID_FAULT = GridFault(fault_type="BG", line="Mill-Ridge", distance_km=17.5, resistance_ohm=8.0, inception_s=0.105)


def settings_with_folders(folder: Path) -> str:
    """Makes the folders too."""
    text = EXAMPLE_SETTINGS
    for bus in CLOCK_ERRORS_S:
        (folder / bus).mkdir(parents=True, exist_ok=True)
        text = text.replace(f"[grid.buses.{bus}]\n", f'[grid.buses.{bus}]\ninput = "folder:{bus}"\n')
    return text


def drop_records(folder: Path) -> None:
    scenario = GridScenario(
        faults=(GRID_FAULT,),
        start_ns=time.time_ns(),
        clock_error_s=CLOCK_ERRORS_S,
        loads_mva={"Mill": 90.0, "Ridge": 80.0},
        ratio_error_percent=0.3,
        noise_percent=0.02,
    )
    for bus, block in simulate_grid(example_grid(), scenario).items():
        write_comtrade(folder / bus / "fault.cfg", block)
