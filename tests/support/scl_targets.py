"""SCL files made to order, and the SCL parser as a target for the property tests and the fuzzer."""

import tomllib

from rtlocator.cli.scl_settings import settings_text
from rtlocator.formats.scl.streams import parse_scl
from rtlocator.formats.sv.channels import data_set
from rtlocator.model.errors import FormatError

TEMPLATES = """<DataTypeTemplates>
<LNodeType id="TCTR"><DO name="AmpSv" type="amperes"/></LNodeType>
<LNodeType id="neutral"><DO name="AmpSv" type="amperes"/></LNodeType>
<LNodeType id="TVTR"><DO name="VolSv" type="volts"/></LNodeType>
<DOType id="amperes"><DA name="instMag" fc="MX" bType="Struct" type="value"/><DA name="q" fc="MX" bType="Quality"/>
  <DA name="t" fc="MX" bType="Timestamp"/><DA name="sVC" fc="CF" bType="Struct" type="mA"/></DOType>
<DOType id="volts"><DA name="instMag" fc="MX" bType="Struct" type="value"/><DA name="q" fc="MX" bType="Quality"/>
</DOType>
<DAType id="value"><BDA name="i" bType="INT32"/><BDA name="f" bType="FLOAT32"/></DAType>
<DAType id="mA"><BDA name="scaleFactor" bType="FLOAT32"><Val>0.00100000005</Val></BDA></DAType>
</DataTypeTemplates>"""


def scl_text(kinds="IIIIVVVV", *, sent=("",), control='smpRate="80"', sv_id="MU01", nodes=None, diagram=""):
    """A merging unit with a transformer for each of `kinds`. `nodes` sets some nodes' attributes and "content"."""
    references = instances = ""
    for number, kind in enumerate(kinds, 1):
        node_class, name = ("TCTR", "AmpSv") if kind == "I" else ("TVTR", "VolSv")
        own = {"prefix": "", "desc": "", "lnType": node_class, "content": "", **(nodes or {}).get(number, {})}
        node = f'prefix="{own["prefix"]}" lnClass="{node_class}"'
        for attribute in sent:
            references += f'<FCDA ldInst="LD" {node} lnInst="{number}" doName="{name}" daName="{attribute}" fc="MX"/>\n'
        instances += f'<LN {node} inst="{number}" lnType="{own["lnType"]}" desc="{own["desc"]}">{own["content"]}</LN>\n'
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<SCL xmlns="http://www.iec.ch/61850/2003/SCL">{diagram}
<Communication><SubNetwork><ConnectedAP iedName="Bay1"><SMV ldInst="LD" cbName="CB">
<Address><P type="MAC-Address">01-0C-CD-04-00-07</P><P type="APPID">4007</P></Address>
</SMV></ConnectedAP></SubNetwork></Communication>
<IED name="Bay1"><AccessPoint><Server><LDevice inst="LD">
<LN0 lnClass="LLN0"><DataSet name="set">{references}</DataSet>
<SampledValueControl name="CB" datSet="set" smvID="{sv_id}" {control}/></LN0>
{instances}</LDevice></Server></AccessPoint></IED>{TEMPLATES}</SCL>"""


def scaled(factor, name="scaleFactor"):
    return {"content": f'<DOI name="AmpSv"><SDI name="sVC"><DAI name="{name}"><Val>{factor}</Val></DAI></SDI></DOI>'}


def diagram_of(phases):
    parts = "".join(
        f'<SubEquipment phase="{phase}"><LNode iedName="Bay1" ldInst="LD" lnClass="TCTR" lnInst="{number}"/>'
        "</SubEquipment>"
        for number, phase in enumerate(phases, 1)
    )
    bay = f"<Bay><ConductingEquipment>{parts}</ConductingEquipment></Bay>"
    return f"<Substation><VoltageLevel>{bay}</VoltageLevel></Substation>"


_SEEDS = [
    scl_text("IV", sent=("instMag.i", "q"), nodes={1: scaled(0.01), 2: {"prefix": "U01A"}}),
    scl_text("III", control='smpRate="4800" smpMod="SmpPerSec"', diagram=diagram_of("BCA")),
]
TARGETS = {"scl": (parse_scl, [seed.encode() for seed in _SEEDS])}


def check(_name, data):
    """How many terminals `data` gives, each as sound TOML. Any other outcome than that, or a clear refusal, raises."""
    try:
        streams = parse_scl(data)
    except FormatError:
        return 0
    text = settings_text(streams, streams, line="main", terminal=None, url="sv://eth0", frequency_hz=50)
    tables = list(tomllib.loads(text).get("lines", {"main": {"terminals": {}}})["main"]["terminals"].values())
    for table, stream in zip(tables, [each for each in streams if not each.obstacle], strict=True):
        assert table["stream"] == stream.sv_id
        names = table["sv_channels"]
        assert len(set(names)) == len(stream.members)
        assert not any("*" in channel.name for channel in data_set(names, 8 * len(names)).channels)
    return len(tables)
