import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtlocator.cli.commands.import_scl import import_scl
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.formats.scl.streams import parse_scl, read_scl
from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError, SettingsError
from rtlocator.settings.binding import bind
from rtlocator.settings.load import load_settings
from support import scl_targets
from support.format_builders import START_NS, asdu, sv_frame
from support.live_line import line_text
from support.scl_targets import diagram_of, scaled, scl_text

NEUTRALS = {number: {"lnType": "neutral"} for number in (4, 8, 12)}


def only(text):
    (stream,) = parse_scl(text.encode())
    return stream


def test_the_printed_settings_load_and_decode_the_units_frames(tmp_path, capsys):
    (tmp_path / "bay.cid").write_text(scl_text("VVVIII", sv_id="MU &quot;1&quot;", nodes={5: scaled(0.5)}))
    import_scl(tmp_path / "bay.cid", line="north", terminal="S", interface="eth3", frequency_hz=50)
    printed = capsys.readouterr().out
    (tmp_path / "line.toml").write_text(line_text() + printed)
    terminal = load_settings(tmp_path / "line.toml").line().terminals["S"]
    assert (terminal.inputs, terminal.stream, terminal.sample_rate_hz) == (("sv://eth3",), 'MU "1"', 4000)
    assert "01-0C-CD-04-00-07  4007" in printed and "usual order" in printed
    samples = b"".join(struct.pack(">iI", 1000 * number, 0) for number in range(1, 7))
    decoder = PayloadDecoder(sample_rate_hz=terminal.sample_rate_hz, sv_channels=terminal.sv_channels)
    (block,) = decoder.decode([sv_frame(asdu(0, samples=samples))], START_NS)
    binding = bind(terminal, block.channels)
    values = {role: block.values()[0, column] for role, (column,) in zip(binding.roles, binding.columns, strict=True)}
    assert values == pytest.approx({"va": 10, "vb": 20, "vc": 30, "ia": 4, "ib": 2500, "ic": 6})


@pytest.mark.parametrize(
    ("kinds", "options", "names", "by_order"),
    [
        ("IIIIVVVV", {}, "IA,IB,IC,IN,VA,VB,VC,VN", True),
        ("III", {"sent": ("instMag.i", "q")}, "IA,IB,IC", True),
        ("III", {"sent": ("instMag.f",)}, "IA:float,IB:float,IC:float", True),
        ("III", {"diagram": diagram_of("CAB")}, "IC,IA,IB", False),
        ("IV", {"nodes": {1: {"prefix": "I01C"}, 2: {"prefix": "UnnB"}}}, "IC,VB", False),
        ("II", {"nodes": {1: {"desc": "保护电流B相"}, 2: {"desc": "Line CT phase A"}}}, "IB,IA", False),
        ("III", {"nodes": {1: {"prefix": "I01C"}}}, "IC,I input 2,I input 3", False),
        ("IIIIII", {}, "IA1,IB1,IC1,IA2,IB2,IC2", True),
        ("I" * 12, {"nodes": NEUTRALS}, ",".join(f"I{phase}{n}" for n in "123" for phase in "ABCN"), True),
        ("I" * 12, {}, ",".join(f"I input {n + 1}" for n in range(12)), False),
    ],
)
def test_phases_come_from_the_diagram_the_prefix_the_description_or_the_order(kinds, options, names, by_order):
    stream = only(scl_text(kinds, **options))
    assert (",".join(stream.channels), stream.phases_by_order) == (names, by_order)


@pytest.mark.parametrize(
    ("control", "per_s", "per_cycle"),
    [
        ('smpRate="256"', None, 256),
        ('smpRate="4000"', 4000, None),
        ('smpRate="2400" smpMod="SmpPerSec"', 2400, None),
        ('smpRate="2" smpMod="SecPerSmp"', None, None),
        ("", None, None),
    ],
)
def test_rates(control, per_s, per_cycle):
    stream = only(scl_text(control=control))
    assert (stream.samples_per_s, stream.samples_per_cycle) == (per_s, per_cycle)


@pytest.mark.parametrize(
    ("text", "obstacle"),
    [
        (scl_text().replace('type="MAC-Address"', 'type="IP"'), "routed over UDP"),
        (scl_text(sent=("instMag.i", "t")), "'Timestamp'"),
        (scl_text(sent=("q", "instMag.i")), "quality words"),
        (scl_text(nodes={1: scaled("1,5")}), "a scale that cannot be read"),
        (scl_text(nodes={1: scaled(3, "offset")}), "an offset"),
        (scl_text().replace('datSet="set"', ""), "no data set"),
        (scl_text().replace('name="i" bType="INT32"', 'name="i" bType="Struct" type="value"'), "contains itself"),
        (scl_text("I" * 257), "257 values"),
        (scl_text(sv_id="a&#10;b"), "not printable"),
    ],
    ids=lambda value: value[:20] if len(value) < 40 else "",
)
def test_a_stream_that_cannot_be_read_is_listed_with_the_cause(text, obstacle):
    assert obstacle in only(text).obstacle


@pytest.mark.parametrize(
    ("declared", "encoding", "description"),
    [
        ("UTF-8", "utf-8-sig", "Süd"),
        ("UTF-8", "utf-16", "Süd"),
        ("UTF-8", "cp1252", "Süd"),
        ("UTF-16", "utf-8", "Süd"),
        ("ISO-8859-2", "iso-8859-2", "Łódź"),
        ("GB2312", "gbk", "电流"),
    ],
)
def test_a_file_as_tools_and_editors_save_it(declared, encoding, description):
    text = "\r\n" + scl_text(nodes={1: {"desc": description}}).replace("UTF-8", declared)
    assert parse_scl(text.encode(encoding))[0].members[0].description == description


@pytest.mark.parametrize(
    ("text", "error", "expected"),
    [
        ('<!DOCTYPE SCL [<!ENTITY a "b">]><SCL>&a;</SCL>', FormatError, "DOCTYPE"),
        ("<SCL>" + "<Private>" * 64, LimitError, "deeper than the limit of 64"),
        ("<SCL>" + "<Private/>" * 3000, LimitError, "more elements"),
        ("<SCL>" + "<SampledValueControl/>" * 1025 + "</SCL>", LimitError, "1024 streams"),
        (scl_text()[:-20], FormatError, "not well-formed XML.* line "),
        ("<html/>", FormatError, "not SCL"),
        ("<SCL/>", FormatError, "no sampled values"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_other_files_are_refused_by_name(tmp_path, monkeypatch, text, error, expected):
    monkeypatch.setattr(limits, "MAX_SCL_ELEMENTS", 2000)
    (tmp_path / "station.scd").write_text(text)
    with pytest.raises(error, match=rf"station\.scd: .*{expected}"):
        read_scl(tmp_path / "station.scd")


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with (tmp_path / "station.scd").open("wb") as file:
        file.truncate(limits.MAX_SCL_BYTES + 1)
    with pytest.raises(LimitError, match="256 MiB"):
        read_scl(tmp_path / "station.scd")


def test_a_wrong_svid_gets_the_right_one(tmp_path):
    (tmp_path / "bay.cid").write_text(scl_text())
    with pytest.raises(SettingsError, match="did you mean 'MU01'"):
        import_scl(tmp_path / "bay.cid", stream="MU1")


AWKWARD = ["", "0", "-1", "1e300", "nan", "Struct", "value", "amperes", "TCTR", "q", "a.b", "&#10;x = 1", "\\", "²"]


@settings(max_examples=150)
@given(st.integers(0, 1), st.lists(st.tuples(st.integers(2, 120), st.sampled_from(AWKWARD)), max_size=3))
def test_any_attributes_give_sound_settings_or_a_clear_refusal(seed, edits):
    pieces = scl_targets.TARGETS["scl"][1][seed].decode().split('"')
    for at, value in edits:
        pieces[(2 * at + 1) % (len(pieces) - 1)] = value
    assert scl_targets.check("scl", '"'.join(pieces).encode()) or edits
