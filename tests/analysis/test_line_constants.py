import math
import subprocess
import sys
import tomllib

import numpy as np
import opendssdirect as dss
import pytest

from rtlocator.analysis.line_constants import line_constants
from rtlocator.analysis.line_constants_file import load_geometry
from rtlocator.model.errors import SettingsError
from rtlocator.model.phasors import TO_PHASES, TO_SEQUENCES
from rtlocator.settings.load import parse_settings
from support.opendss import run

FEEDER = """
length_km = 4
frequency_hz = 60
conductors.phase = { resistance_ohm_per_km = 0.19, diameter_mm = 18.3, gmr_mm = 7.44 }
conductors.neutral = { resistance_ohm_per_km = 0.37, diameter_mm = 14.3, gmr_mm = 2.48 }
wires = [
  { phase = "A", conductor = "phase", x_m = 0, height_m = 8.8 },
  { phase = "B", conductor = "phase", x_m = 0.76, height_m = 8.8 },
  { phase = "C", conductor = "phase", x_m = 2.13, height_m = 8.8 },
  { phase = "earth", conductor = "neutral", x_m = 1.22, height_m = 7.6 },
]
"""
BUNDLED = """
length_km = 80
frequency_hz = 50
earth_resistivity_ohm_m = 300
conductors.triple = { resistance_ohm_per_km = 0.06, diameter_mm = 31.5, bundle = 3, bundle_spacing_m = 0.4 }
conductors.shield = { resistance_ohm_per_km = 0.4, diameter_mm = 15 }
wires = [
  { phase = "earth", conductor = "shield", x_m = -8, height_m = 33, sag_m = 6 },
  { phase = "A", conductor = "triple", x_m = -11, height_m = 25, sag_m = 9 },
  { phase = "B", conductor = "triple", x_m = 0, height_m = 25, sag_m = 9 },
  { phase = "C", conductor = "triple", x_m = 11, height_m = 25, sag_m = 9 },
  { phase = "earth", conductor = "shield", x_m = 8, height_m = 33, sag_m = 6 },
]
"""
DOUBLE = """
line = "nörd.1"
length_km = 35.5
frequency_hz = 50
conductors.single = { resistance_ohm_per_km = 0.12, diameter_mm = 21.8 }
wires = [
  { phase = "C", circuit = 2, conductor = "single", x_m = 3, height_m = 26 },
  { phase = "B", circuit = 2, conductor = "single", x_m = 4.5, height_m = 22 },
  { phase = "A", circuit = 2, conductor = "single", x_m = 3.5, height_m = 18 },
  { phase = "A", conductor = "single", x_m = -3, height_m = 26 },
  { phase = "B", conductor = "single", x_m = -4.5, height_m = 22 },
  { phase = "C", conductor = "single", x_m = -3.5, height_m = 18 },
]
"""
OPENDSS_MODELS = {"carson": "fullcarson", "modified-carson": "carson", "deri": "deri"}


def opendss_constants(text, model):
    """OpenDSS gets every conductor of a bundle by itself; a phase's conductors are then joined."""
    table = tomllib.loads(text)
    strands = []
    for wire in table["wires"]:
        conductor = table["conductors"][wire["conductor"]]
        count = conductor.get("bundle", 1)
        circle = conductor["bundle_spacing_m"] / math.sqrt(3) if count == 3 else 0
        centre = complex(wire["x_m"], wire["height_m"] - wire.get("sag_m", 0) * 2 / 3)
        strands += [(wire, centre + circle * np.exp(2j * np.pi * k / count)) for k in range(count)]
    run("clear")
    run(f"set defaultbasefrequency={table['frequency_hz']}")
    run("new circuit.reference")
    for name, conductor in table["conductors"].items():
        ohm, gmr = conductor["resistance_ohm_per_km"], conductor.get("gmr_mm", 0.7788 * conductor["diameter_mm"] / 2)
        size = f"diam={conductor['diameter_mm']} radunits=mm gmrac={gmr} gmrunits=mm"
        # With Deri's model OpenDSS adds skin effect to the DC resistance; at these sizes, this undoes it.
        run(f"new wiredata.{name} rac={ohm} rdc={dc_resistance(ohm, table['frequency_hz'])} runits=km {size}")
    run(f"new linegeometry.tower nconds={len(strands)} nphases={len(strands)} reduce=no")
    for k, (wire, place) in enumerate(strands, 1):
        run(f"~ cond={k} wire={wire['conductor']} x={place.real} h={place.imag} units=m")
    earth = f"rho={table.get('earth_resistivity_ohm_m', 100)} earthmodel={OPENDSS_MODELS[model]}"
    run(f"new line.one bus1=sourcebus bus2=far geometry=tower length=1 units=km {earth}")
    dss.Solution.Solve()
    dss.Lines.Name("one")
    shape = (len(strands),) * 2
    series = np.reshape(dss.Lines.RMatrix(), shape) + 1j * np.reshape(dss.Lines.XMatrix(), shape)
    labels = [(wire.get("circuit", 1), wire["phase"]) for wire, _ in strands]
    phases = sorted({label for label in labels if label[1] != "earth"})
    join = np.array([[label == phase for label in labels] for phase in phases], float)
    series = np.linalg.inv(join @ np.linalg.inv(series) @ join.T)
    shunt = join @ np.reshape(dss.Lines.CMatrix(), shape) @ join.T
    z, c = (np.diag(TO_SEQUENCES @ matrix[:3, :3] @ TO_PHASES) for matrix in (series, shunt))
    mutual = (TO_SEQUENCES @ series[:3, 3:] @ TO_PHASES)[0, 0] if len(phases) > 3 else 0j
    return [z[1].real, z[1].imag, z[0].real, z[0].imag, mutual.real, mutual.imag, c[1].real, c[0].real]


def dc_resistance(ac_ohm_per_km, frequency_hz):
    """Inverts the skin effect of a solid round wire, to second order."""
    return ac_ohm_per_km / (1 + (8e-4 * math.pi * frequency_hz / ac_ohm_per_km) ** 2 / 192)


def as_list(found):
    impedances = np.array([found.z1_ohm_per_km, found.z0_ohm_per_km, found.z0m_ohm_per_km or 0j])
    return [*impedances.view(float), found.c1_nf_per_km, found.c0_nf_per_km]


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "tower.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("model", OPENDSS_MODELS)
@pytest.mark.parametrize("text", [FEEDER, BUNDLED, DOUBLE], ids=["feeder", "bundled", "double"])
def test_every_constant_is_within_half_a_percent_of_opendss(tmp_path, text, model):
    tower = load_geometry(saved(tmp_path, text))
    found = line_constants(tower.wires, tower.table.frequency_hz, tower.table.earth_resistivity_ohm_m, model)
    assert as_list(found) == pytest.approx(opendss_constants(text, model), rel=0.005)


def test_command_prints_a_section_that_the_settings_accept(tmp_path):
    path = saved(tmp_path, DOUBLE.replace("\n", "\r\n"), "utf-16")
    printed = subprocess.check_output([sys.executable, "-m", "rtlocator", "constants", path], encoding="utf-8")
    head = '[lines."nörd.1"]\nfrequency_hz = 50\nvoltage_kv = 110\nterminals.S = {}\n'
    (section,) = parse_settings(head + printed, tmp_path).line().sections
    assert section.length_km == 35.5
    assert as_list(section) == pytest.approx(opendss_constants(DOUBLE, "carson"), rel=0.005)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("x_m = 0,", "x_m = 10.8,", r"wires\[3\] and wires\[4\] touch"),
        ('phase = "B"', 'phase = "A"', "circuit 1 needs one each"),
        ("sag_m = 9", "sag_m = 25", r"wires\[2\]: .* touches the ground"),
        ('conductor = "shield"', 'conductor = "sheild"', "did you mean 'shield'"),
        (", bundle_spacing_m = 0.4", "", "a bundle needs both"),
        ("diameter_mm = 15", "diameter_mm = 15, gmr_mm = 12", "cannot exceed the radius"),
        ("height_m = 33", "hieght_m = 33", "did you mean 'height_m'"),
        ("= 300", "= nan", "earth_resistivity_ohm_m"),
    ],
)
def test_a_mistake_is_named(tmp_path, right, wrong, message):
    with pytest.raises(SettingsError, match=rf"(?s)tower\.toml: .*{message}"):
        load_geometry(saved(tmp_path, BUNDLED.replace(right, wrong)))
