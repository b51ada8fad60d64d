import io
import math
import sys
import zipfile

import pytest

from rtlocator.importing.model import MAX_MODEL_BYTES, MOST
from support.imported_grids import fault_currents_a, imported, refusal
from support.processes import run_command

CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
NODES = {"q": ("Quay", 110), "m": ("Mill", 110), "t": ("Mill", 20)}


def element(kind, identifier, values, key="ID"):
    """A value that begins with # or is a URL is a reference."""
    parts = [
        f'<cim:{name} rdf:resource="{value}"/>' if "#" in str(value) else f"<cim:{name}>{value}</cim:{name}>"
        for name, value in values.items()
    ]
    return f'<cim:{kind} rdf:{key}="{"#" * (key == "about")}{identifier}">{"".join(parts)}</cim:{kind}>\n'


def of(kind, **values):
    return {f"{kind}.{name}": value for name, value in values.items()}


def document(profile, body):
    return f"""<?xml version="1.0" encoding="utf-8"?>
<rdf:RDF xmlns:cim="{CIM}" xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"
 xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<md:FullModel rdf:about="urn:uuid:{profile}"><md:Model.profile>http://entsoe.eu/CIM/{profile}/1</md:Model.profile>
</md:FullModel>
{body}</rdf:RDF>"""


def profiles():
    """A feeder, a line, and a transformer that is earthed through a reactor."""

    def named(name):
        return of("IdentifiedObject", name=name)

    eq = element("GeographicalRegion", "land", named("Land"))
    eq += element("SubGeographicalRegion", "shire", named("Shire") | of("SubGeographicalRegion", Region="#land"))
    eq += "".join(element("BaseVoltage", f"kv{kv}", of("BaseVoltage", nominalVoltage=kv)) for kv in (110, 20))
    eq += "".join(
        element("Substation", name, named(name) | of("Substation", Region="#shire")) for name in ("Quay", "Mill")
    )
    tp = ssh = ""
    for node, (station, kv) in NODES.items():
        level = of("VoltageLevel", Substation=f"#{station}", BaseVoltage=f"#kv{kv}")
        eq += element("VoltageLevel", f"level{node}", named(kv) | level)
        place = of("TopologicalNode", BaseVoltage=f"#kv{kv}", ConnectivityNodeContainer=f"#level{node}")
        tp += element("TopologicalNode", node, named(f"NODE {node}") | place)
    ohms = of("ACLineSegment", r=2, x=8, bch=6e-5, gch=0, r0=6, x0=26, b0ch=4e-5, g0ch=0)
    eq += element("ACLineSegment", "line", named("West") | ohms | of("Conductor", length=20))
    ratios = {"maxR1ToX1Ratio": 0, "maxR0ToX0Ratio": 0, "maxZ0ToZ1Ratio": 2, "voltageFactor": 1.1}
    feeder = of("ExternalNetworkInjection", maxInitialSymShCCurrent=1.1 * 110e3 / math.sqrt(3) / 5, **ratios)
    eq += element("ExternalNetworkInjection", "feeder", named("Feeder") | feeder)
    ssh += element("ExternalNetworkInjection", "feeder", of("ExternalNetworkInjection", p=0, q=0), "about")
    eq += element("PowerTransformer", "unit", named("T1"))
    for number, kv, x, kind, clock in ((1, 110, 36.3, "D", 0), (2, 20, 0, "Yn", 5)):
        end = of("PowerTransformerEnd", PowerTransformer="#unit", ratedS=40, ratedU=kv, phaseAngleClock=clock)
        end |= of(
            "PowerTransformerEnd", r=0, x=x, r0=0, x0=x, b=0, g=0, connectionKind=f"{CIM}WindingConnection.{kind}"
        )
        end |= of("TransformerEnd", endNumber=number, Terminal=f"#unit{number}", BaseVoltage=f"#kv{kv}")
        end |= of("TransformerEnd", grounded=str(kind == "Yn").lower(), rground=0, xground=4 * (kind == "Yn"))
        eq += element("PowerTransformerEnd", f"end{number}", end)
    for owner, nodes in {"line": "qm", "feeder": "q", "unit": "mt"}.items():
        for number, node in enumerate(nodes, 1):
            own = of("Terminal", ConductingEquipment=f"#{owner}") | of("ACDCTerminal", sequenceNumber=number)
            eq += element("Terminal", f"{owner}{number}", own)
            tp += element("Terminal", f"{owner}{number}", of("Terminal", TopologicalNode=f"#{node}"), "about")
            ssh += element("Terminal", f"{owner}{number}", of("ACDCTerminal", connected="true"), "about")
    bodies = {"EquipmentCore/3": eq, "Topology/4": tp, "SteadyStateHypothesis/1": ssh}
    return {f"{profile[:2]}.xml": document(profile, body) for profile, body in bodies.items()}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_fault_currents_are_those_worked_by_hand(tmp_path):
    grid, notes = imported(tmp_path, profiles())
    z1, z0, volts = 2 + 13j, 6 + 36j, 110e3 / math.sqrt(3)
    assert fault_currents_a(grid, "Mill 110") == pytest.approx(
        (volts / abs(z1), 3 * volts / abs(2 * z1 + z0)), rel=2e-3
    )
    z1, z0, volts = (z1 + 36.3j) * (20 / 110) ** 2, 36.3j * (20 / 110) ** 2 + 12j, 20e3 / math.sqrt(3)
    assert fault_currents_a(grid, "Mill 20") == pytest.approx((volts / abs(z1), 3 * volts / abs(2 * z1 + z0)), rel=2e-3)
    assert (grid.lines["West"].length_km, grid.transformers[0].windings[1].clock) == (20, 5)
    assert "taken to be 50 Hz" in notes


def test_the_command_reads_zips_in_a_zip_quietly(tmp_path):
    inner = {f"../{name}.zip": zipped({name: text}) for name, text in profiles().items()}
    (tmp_path / "model.zip").write_bytes(zipped(inner))
    result = run_command("import-grid", "model.zip", "--out", "model.toml", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert "buses: 3, lines: 1, transformers: 1" in result.stdout


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: zipped({"a.txt": "a"}), "holds no XML file"),
        (lambda: zipped(profiles())[:-30], "the zip is damaged"),
        (lambda: zipped({"a.zip": zipped({"b.zip": zipped(profiles())})}), "nested deeper"),
        (lambda: zipped({"a.xml": bytes(MAX_MODEL_BYTES + 1)}), "more than the limit of 128 MiB"),
        (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><a/>'.encode("utf-16"), "has a DOCTYPE"),
        (lambda: "<a><b></a>", "is no CGMES model"),
        (lambda: profiles()["To.xml"], "EQ, SSH and TP profiles"),
        (lambda: '<cim:ACLineSegment rdf:ID="a"/>' * (MOST["lines"] + 1), "limit of 30000 lines"),
    ],
)
def test_bad_files_are_refused(tmp_path, make, expected):
    assert expected in refusal(tmp_path, {"model": make()})


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower.converter.cim.cim_classes", None)
    assert "pip install 'rtlocator[cgmes]'" in refusal(tmp_path, profiles())
