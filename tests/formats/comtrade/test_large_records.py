"""A record is read a chunk at a time: it takes about the memory of its samples, and reads as it would whole."""

import os
import tracemalloc
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.formats import disk, table
from rtlocator.formats.comtrade import files
from rtlocator.formats.comtrade.config import DATA_TYPES
from rtlocator.formats.comtrade.data import row_type
from rtlocator.formats.comtrade.reader import read_combined, read_record
from rtlocator.formats.files import read_streams
from rtlocator.model.errors import FormatError
from rtlocator.records.pairing import pair_records
from rtlocator.records.playback import usable_blocks
from support.format_builders import cfg_text, dat_bytes
from support.lines import overhead_line

FILE_BYTES = 24_000_000
NAMES = ["VA", "VB", "VC", "IA", "IB", "IC", *(f"X{number}" for number in range(58))]


def large(kind, channels=64, rate_hz=10_000, offset=0, has_gap=False, has_stamps=True, slows_down=False):
    """(CFG, DAT) of a healthy line."""
    layout = row_type(DATA_TYPES[kind] or "<i2", channels, 0)
    rows = np.zeros(FILE_BYTES // (layout.itemsize * (3 if kind == "ASCII" else 1)), layout)
    count, fast = len(rows), len(rows) // 2 if slows_down else len(rows)
    ticks = np.arange(count) + np.maximum(np.arange(count) - fast + 1, 0)
    rows["number"], rows["stamp"] = np.arange(count) + 1, ticks * (10**6 // rate_hz) * has_stamps
    rows["counts"] = 20_000 * np.cos(2 * np.pi * (50 * ticks[:, None] / rate_hz - np.arange(channels) / 3))
    if has_gap:
        rows["counts"][-9:-5, -1] = -32768
    analogs = [
        f"{at + 1},{name},,,{'V' if name[0] == 'V' else 'A'},{16 if name[0] == 'V' else 0.03},{offset},0,-32767,32767"
        for at, name in enumerate(NAMES[:channels])
    ]
    rates = ("2", f"{rate_hz},{fast}", f"{rate_hz // 2},{count}") if slows_down else ("1", f"{rate_hz},{count}")
    cfg = cfg_text(analogs=analogs, kind=kind, rates=rates).encode()
    if kind != "ASCII":
        return cfg, rows.tobytes()
    cycle = [",".join(map(str, counts)) for counts in rows["counts"][: rate_hz // 50].tolist()]
    return cfg, "".join(
        f"{at + 1},{at * 10**6 // rate_hz},{cycle[at % len(cycle)]}\r\n" for at in range(count)
    ).encode()


def combined(cfg, dat, heading=b"DAT"):
    return b"--- file type: CFG ---\r\n" + cfg + b"--- file type: " + heading + b" ---\r\n" + dat


def written(path, cfg, dat):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=0) as archive:
            archive.writestr("r.cfg", cfg)
            archive.writestr("r.dat", dat)
    elif path.suffix == ".cff":
        path.write_bytes(combined(cfg, dat))
    else:
        path.write_bytes(cfg)
        path.with_suffix(".dat").write_bytes(dat)
    return path


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "record", "most"),
    [
        ("r.cfg", {"kind": "BINARY"}, 1.15),
        ("r.cfg", {"kind": "BINARY32"}, 1.15),
        ("r.cfg", {"kind": "FLOAT32"}, 1.15),
        ("r.cfg", {"kind": "ASCII"}, 0.5),
        ("r.cff", {"kind": "BINARY"}, 1.15),
        ("r.cff", {"kind": "ASCII"}, 0.5),
        ("r.zip", {"kind": "BINARY"}, 1.15),
        ("r.cfg", {"kind": "BINARY", "channels": 6, "rate_hz": 10**6}, 1.0),
        ("r.cfg", {"kind": "BINARY", "channels": 6, "rate_hz": 10**6, "has_stamps": False}, 1.0),
        ("r.cfg", {"kind": "BINARY32", "offset": 0.5}, 1.15),
        # Counts of two bytes become floats of four.
        ("r.cfg", {"kind": "BINARY", "offset": 0.5}, 2.15),
        ("r.cfg", {"kind": "BINARY", "has_gap": True}, 2.15),
        # The samples are kept beside their copy on one rate, which has half as many again, in floats.
        ("r.cfg", {"kind": "BINARY", "slows_down": True}, 4.6),
    ],
)
def test_a_record_takes_little_more_memory_than_its_samples(tmp_path, name, record, most):
    cfg, dat = large(**record)
    path = written(tmp_path / name, cfg, dat)
    peak = peak_bytes(lambda: usable_blocks(overhead_line(), {"S": read_streams(path)}))
    assert peak / len(dat) < most


def test_wave_records_are_paired_without_a_copy():
    (block,) = read_record(*large("BINARY", channels=6, rate_hz=10**6)).blocks
    block.data[700_000:, 0] //= -2
    blocks, offsets_ns = {"S": [block], "R": [replace(block.cut(1234, len(block)), t_ns=block.t_ns + 10**9)]}, {}
    assert peak_bytes(lambda: offsets_ns.update(pair_records(overhead_line(), blocks))) < 0.2 * FILE_BYTES
    assert offsets_ns == {"S": 0, "R": 10**9 - 1_234_000}


@pytest.mark.parametrize("kind", ["BINARY", "ASCII"])
def test_a_file_that_is_cut_short_while_it_is_read_gives_the_rows_that_were_there(tmp_path, monkeypatch, kind):
    path = written(tmp_path / "r.cfg", *large(kind))
    (whole,) = read_streams(path)

    def cut_short(file, size):
        for chunk in disk.read_chunks(file, size):
            yield chunk
            os.truncate(file.name, 1_000_001)

    monkeypatch.setattr(files, "read_chunks", cut_short)
    (stream,) = read_streams(path)
    assert 0 < stream.count < whole.count / 10
    assert np.array_equal(stream.blocks[0].data, whole.blocks[0].data[: stream.count])
    assert "are declared" in stream.notes[-1]


COUNTS = [[row, -row] for row in range(60)]
COUNTS[20:23] = [[-32000, 1], [-32768, 2], [-32000, 3]]  # a peak
COUNTS[40] = [-32768, 4]  # a mark, in binary data
TEXT = dat_bytes(COUNTS)


@pytest.mark.parametrize(
    ("kind", "dat"),
    [
        ("BINARY", dat_bytes(COUNTS, kind="BINARY") + b"\x1a" * 300),
        ("BINARY", dat_bytes(COUNTS, kind="BINARY", stamps=[1000 * row + 9000 * (row > 30) for row in range(60)])),
        ("ASCII", TEXT + b",,,\r\n" * 70),
        ("ASCII", TEXT[:-7]),
        ("ASCII", TEXT.replace(b"\n", b"").replace(b",", b";")),
        ("ASCII", TEXT.replace(b",-30\r", b",99999\r").replace(b",-50\r", b",0.5\r")),
        ("ASCII", TEXT.replace(b",-50\r", b",fifty\r")),
        ("ASCII", TEXT.decode().encode("utf-16")),
    ],
    ids=["padded", "gap", "empty rows", "cut short", "spreadsheet", "wider numbers", "no number", "UTF-16"],
)
def test_what_is_read_does_not_depend_on_where_the_chunks_end(monkeypatch, kind, dat):
    cfg = cfg_text(kind=kind, rates=("1", "1000,61")).encode()
    cff = combined(
        cfg, dat + b"--- file type: INF ---\r\n", b"DAT BINARY: %d" % len(dat) if kind != "ASCII" else b"DAT"
    )

    def outcomes():
        for read in (lambda: read_record(cfg, dat), lambda: read_combined(cff)):
            try:
                record = read()
                yield record.notes, [(block.t_ns, block.data.dtype, block.data.tobytes()) for block in record.blocks]
            except FormatError as error:
                yield str(error)

    whole = list(outcomes())
    for size in range(64, 100):
        monkeypatch.setattr(disk, "CHUNK_BYTES", size)
        monkeypatch.setattr(table, "VALUES_AT_ONCE", size - 62)
        assert list(outcomes()) == whole
