import io
import zipfile

import comtrade
import numpy as np
import pytest

from rtlocator.formats.comtrade.reader import read_record
from rtlocator.formats.comtrade.writer import encode_comtrade
from rtlocator.formats.files import read_messages, read_streams
from rtlocator.model.errors import FormatError
from support.format_builders import ANALOGS, COUNTS, START_NS, VALUES, cfg_text, dat_bytes


def read(dat=None, **cfg):
    return read_record(cfg_text(**cfg).encode(), dat_bytes() if dat is None else dat)


def assert_plain(stream):
    (block,) = stream.blocks
    assert (block.t_ns, block.rate_hz, stream.count) == (START_NS, 1000, 4)
    assert np.array_equal(block.values(), VALUES)


@pytest.mark.parametrize("revision", ["1997", "1999", "2000", "2001", "2011", "2013"])
@pytest.mark.parametrize("kind", ["ASCII", "binary", "Binary32", "float32"])
def test_every_revision_and_data_type(revision, kind):
    stream = read(dat_bytes(kind=kind), head=f"station,recorder,{revision}", kind=kind)
    assert_plain(stream)
    assert stream.notes == ()
    assert stream.mean_abs == pytest.approx([2500, 13])


def test_1991_has_short_lines_and_the_month_first():
    analogs = [",".join(line.split(",")[:10]) for line in ANALOGS]
    stream = read(head="station,recorder", analogs=analogs, start="01/02/27,08:00:00.000000", tail=())
    assert stream.blocks[0].t_ns == START_NS - 13 * 86400 * 10**9
    assert np.array_equal(stream.blocks[0].values(), VALUES)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_agrees_with_the_comtrade_package(tmp_path, kind):
    random = np.random.default_rng(1)
    counts, states = random.integers(-30000, 30000, (50, 2)), random.integers(0, 2, (50, 19))
    analogs = ["1,VA,A,,V,0.37,-12.5,0,-32767,32767,1,1,P", "2,IA,A,,A,1.5e-2,0,0,-32767,32767,1,1,P"]
    text = cfg_text(head="s,r,2013", analogs=analogs, digitals=range(19), rates=("1", "1000,50"), kind=kind)
    (tmp_path / "r.cfg").write_text(text + "0,0\n0,0\n")
    (tmp_path / "r.dat").write_bytes(dat_bytes(counts, kind=kind, states=states))
    peer = comtrade.load(str(tmp_path / "r.cfg"))
    (block,) = read_streams(tmp_path / "r.cfg")[0].blocks
    np.testing.assert_allclose(block.values().T, peer.analog, rtol=1e-6)
    assert np.array_equal(block.digital.T, peer.status)
    assert np.array_equal(block.digital, states)


def test_counts_stay_16_bit_without_an_offset():
    block = read().blocks[0]
    assert (block.data.dtype, block.scale) == (np.int16, (10.0, 2.0))


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("separator", ["--- file type: {} ---\r\n", "--- File Type  {} ---\n", " ---file type:{}---\n"])
def test_combined_file(tmp_path, kind, separator):
    dat = dat_bytes(kind=kind)
    text = separator.format("CFG") + cfg_text(kind=kind) + separator.format("INF") + separator.format("HDR")
    last = separator.format("DAT ASCII" if kind == "ASCII" else f"DAT BINARY: {len(dat)}")
    (tmp_path / "r.Cff").write_bytes(text.encode() + "заголовок\n".encode("cp1251") + last.encode() + dat + b"\r\n")
    assert_plain(read_streams(tmp_path / "r.Cff")[0])


def test_zip_with_folders_and_macos_litter(tmp_path):
    with zipfile.ZipFile(tmp_path / "a,b.ZIC", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../up/r.CFG", cfg_text())
        archive.writestr("../up/r.dat", dat_bytes())
        archive.writestr("__MACOSX/._r.CFG", b"\x00\x05")
    (stream,) = read_streams(tmp_path / "a,b.ZIC")
    assert_plain(stream)
    assert read_messages(tmp_path / "a,b.ZIC") is None


@pytest.mark.parametrize("given", ["r.evt.Cfg", "r.evt.dAT", "r.evt.hdr"])
def test_any_part_finds_the_others_in_any_letter_case(tmp_path, given):
    (tmp_path / "r.evt.Cfg").write_text(cfg_text())
    (tmp_path / "r.evt.dAT").write_bytes(dat_bytes())
    (tmp_path / "r.evt.hdr").write_bytes("заголовок".encode("utf-16"))
    assert_plain(read_streams(tmp_path / given)[0])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "Estação 线"),
        ("utf-8-sig", "Estação"),
        ("utf-16", "Подстанция"),
        ("utf-16-le", "Station"),
        ("utf-16-be", "Station"),
        ("gbk", "220kV线路故障 母线"),
        ("cp1251", "Подстанция Северная"),
        ("latin-1", "Estação de Medição"),
        ("latin-1", "SUBESTAÇÃO"),
    ],
)
def test_encodings(encoding, name):
    stream = read_record(cfg_text(head=f"{name},r,1999").encode(encoding), dat_bytes().decode().encode(encoding))
    assert stream.name == name
    assert_plain(stream)


@pytest.mark.parametrize("padding", [b"\x1a", b"\x00" * 100, b"\x1a" * 100])
@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_padding(kind, padding):
    assert_plain(read_record(cfg_text(kind=kind).encode() + padding, dat_bytes(kind=kind) + padding))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\r\n", b"\r"),
        lambda text: text.replace(b"\r\n", b"\r\r\n"),
        lambda text: text.replace(b"\r\n", b",\n"),
        lambda text: text.replace(b"\r\n", b"\n  \n"),
        lambda text: text.replace(b",", b" , "),
        lambda text: text.replace(b",", b"\t"),
        lambda text: text.replace(b",", b";").replace(b";100;", b";100,0;"),
        lambda text: text + b",,,\r\n,,,\r\n",
        lambda text: text.replace(b",200,", b",2.0E+2,"),
        lambda text: text.rstrip(),
    ],
)
def test_text_data_as_editors_and_spreadsheets_save_it(change):
    stream = read(change(dat_bytes()))
    assert_plain(stream)
    assert stream.notes == ()


def test_aligned_text_rows():
    rows = [f"{n + 1:010d},{n * 1000:010d},{a:06d},{b:06d}\r\n" for n, (a, b) in enumerate(COUNTS)]
    assert_plain(read("".join(rows).encode()))
    rows[2] = rows[2].replace("-00300,000007", "-300,00000007")  # as long as the others, but not aligned
    assert_plain(read("".join(rows).encode()))


@pytest.mark.parametrize(
    ("unit", "ratings", "expected"),
    [
        ("V", "110000,100,S", ("V", 1100)),
        ("V", "110000,100,P", ("V", 1)),
        ("kV", "110,0.1,s", ("V", 1.1e6)),
        ("KA", "1,1,P", ("A", 1000)),
        ("Amperes", "1200,5,S", ("A", 240)),
        ("kilovolts", "1,1,P", ("V", 1000)),
        ("кВ", "1,1,P", ("V", 1000)),
        ("А", "600,1,S", ("A", 600)),
        ("В/кВ", "220,100,S", ("V", 2200)),
        ("V", "220,100,S", ("V", 2200)),
        ("V", "127.017,57.735,S", ("V", 2200)),
        ("V", "57.735,57.735,S", ("V", 1)),
        ("V", "399.3,110,S", ("V", 3.63)),
        ("", "220,100,S", ("", 2200)),
        ("V", "0,0,S", ("V", 1)),
        ("Hz", "1,1,P", ("Hz", 1)),
    ],
)
def test_primary_units(unit, ratings, expected):
    stream = read(analogs=[f"1,Ua,A,,{unit},1,0,0,-32767,32767,{ratings}", ANALOGS[1]])
    assert stream.channels[0].unit == expected[0]
    assert stream.blocks[0].values()[0, 0] == pytest.approx(100 * expected[1], rel=1e-5)


def test_channel_keeps_phase_circuit_skew_and_a_comma_in_its_name():
    channel = read(analogs=["1,Line 1, VA,R,north,kV,0.01,0,12.5,-1,1,1,1,P", ANALOGS[1]]).channels[0]
    assert channel[:5] == ("Line 1,VA", "V", "R", "north", 12.5e-6)


@pytest.mark.parametrize(("hz", "expected"), [(("60",), 60), (("0",), None), ((), None)])
def test_declared_frequency_is_passed_on(hz, expected):
    assert read(hz="".join(hz)).blocks[0].nominal_hz == expected


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_one_row_more_than_declared(kind):
    stream = read(dat_bytes(kind=kind), kind=kind, rates=("1", "1000,3"))
    assert_plain(stream)
    assert "4 samples where 3 are declared" in stream.notes[0]


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("lost_bytes", [3, 7])
def test_data_cut_short_is_never_padded(kind, lost_bytes):
    counts = [*COUNTS.tolist(), [1234, 5678]]
    stream = read(dat_bytes(counts, kind=kind)[:-lost_bytes], kind=kind, rates=("1", "1000,9"))
    assert_plain(stream)
    assert "4 samples where 9 are declared" in stream.notes[-1]


@pytest.mark.parametrize(
    ("kind", "mark"), [("ASCII", "99999"), ("ASCII", ""), ("BINARY", -(2**15)), ("BINARY32", -(2**31))]
)
def test_missing_values_become_nan(kind, mark):
    counts = COUNTS.astype(object)
    counts[1, 0] = mark
    stream = read(dat_bytes(counts, kind=kind), kind=kind)
    assert np.argwhere(np.isnan(stream.blocks[0].values())).tolist() == [[1, 0]]
    assert stream.mean_abs[0] == pytest.approx(8000 / 3)


@pytest.mark.parametrize(
    ("cfg", "dat", "words"),
    [
        (cfg_text().replace("0.01", "abc"), dat_bytes(), "r.cfg: line 3: the multiplier of 'VA'"),
        (cfg_text().replace("0.01", "0,01"), dat_bytes(), "r.cfg: line 3: .* decimal commas"),
        (cfg_text().replace("2,2A", "1,1A"), dat_bytes(), "r.cfg: line 4: .* count of channels"),
        (cfg_text()[:80], dat_bytes(), "r.cfg: line 4: analog channel 2"),
        (cfg_text(kind="XML"), dat_bytes(), "r.cfg: line 10: the data file's type"),
        (cfg_text(), dat_bytes().replace(b"-300", b"x"), "r.dat: line 3, field 3: 'x' is not a number"),
        (cfg_text(), dat_bytes().replace(b"200,", b""), "r.dat: line 2: has 3 fields"),
        (cfg_text(), dat_bytes(np.ones((4, 3), int)), "r.dat: line 1: has 5 fields"),
        (cfg_text(kind="BINARY"), dat_bytes(), "r.dat: its sample numbers do not count up"),
        (cfg_text(), b"", "r.dat: holds no complete sample"),
        (cfg_text(), None, "r.cfg: a COMTRADE record needs r.dat"),
    ],
)
def test_errors_name_the_file_the_place_and_the_cause(tmp_path, cfg, dat, words):
    (tmp_path / "r.cfg").write_text(cfg)
    if dat is not None:
        (tmp_path / "r.dat").write_bytes(dat or b"\n")
    with pytest.raises(FormatError, match=words):
        read_streams(tmp_path / "r.cfg")


def test_zip_without_a_record_or_cut_short(tmp_path):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("notes.txt", "nothing")
    for content, words in ((packed.getvalue(), "no COMTRADE record"), (packed.getvalue()[:40], "damaged or cut short")):
        (tmp_path / "r.zip").write_bytes(content)
        with pytest.raises(FormatError, match=words):
            read_streams(tmp_path / "r.zip")


@pytest.mark.parametrize(("kind", "mark"), [("BINARY", -(2**15)), ("ASCII", 99999)])
def test_a_mark_inside_the_declared_range_is_missing_unless_it_is_a_peak(kind, mark):
    analogs = [f"{n},V{n},,,V,1,0,0,-99999,99999,1,1,P" for n in (1, 2)]
    near = round(0.95 * mark)
    counts = [[5, near], [mark, mark], [mark, near], [7, 0]]
    (block,) = read_record(cfg_text(analogs=analogs, kind=kind).encode(), dat_bytes(counts, kind=kind)).blocks
    np.testing.assert_array_equal(block.values(), [[5, near], [np.nan, mark], [np.nan, near], [7, 0]])


@pytest.mark.parametrize(
    ("code", "locked", "error_ns"), [("0", True, None), ("4", True, 1e3), ("7", False, 1e6), ("F", False, None)]
)
def test_time_quality_is_read_and_written_back(code, locked, error_ns):
    (block,) = read_record(cfg_text(head="s,r,2013", tail=("1", "0,0", f"{code},0")).encode(), dat_bytes()).blocks
    (again,) = read_record(*encode_comtrade(block)).blocks
    assert (block.locked, block.clock_error_ns) == (again.locked, again.clock_error_ns) == (locked, error_ns)


def test_a_channel_keeps_the_ratio_that_was_applied():
    analogs = ["1,IA,,,kA,1,0,0,-9,9,1200,5,S", "2,IB,,,A,1,0,0,-9,9,1,1,S"]
    record = read_record(cfg_text(analogs=analogs).encode(), dat_bytes())
    assert ([channel.ratio for channel in record.channels], record.secondary_columns) == ([240, 1], {1})
