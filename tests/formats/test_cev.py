import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rtlocator.cli.commands.inspect import inspect
from rtlocator.formats import cev
from rtlocator.formats.files import read_streams
from rtlocator.formats.relay_header import RelayLine, RelayPlace, parse_header
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.settings.load import parse_settings
from support.format_builders import cfg_text, dat_bytes
from support.relay_reports import cev_text, summed

ROWS = np.arange(48.0).reshape(8, 6) - 20
TO_PRIMARY = np.sqrt(2) * np.array([1, 1, 1, 1e3, 1e3, 1e3])


def read(text):
    return cev.read_cev(text.encode())


@given(arrays(np.int16, st.tuples(st.integers(1, 6), st.just(6))))
def test_samples_become_primary_and_instantaneous(rows):
    np.testing.assert_allclose(read(cev_text(rows)).blocks[0].values(), rows * TO_PRIMARY, rtol=1e-6)


def test_time_channels_and_bits():
    record = read(cev_text(ROWS, FREQ=49.5))
    (block,) = record.blocks
    assert (block.rate_hz, block.nominal_hz) == (198, 50)
    assert block.time_ns(2) == 1_700_000_000_250_000_000
    assert [channel[:2] for channel in block.channels[2:4]] == [("IC", "A"), ("VA", "V")]
    assert block.digital_names == ("TRIP", "52A")
    assert block.digital[:4].tolist() == [[0, 1], [0, 1], [1, 0], [1, 0]]
    assert record.header.places == (RelayPlace("", None, 0.25),)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\r\n", "\n").encode(),
        lambda text: text.replace("\r\n", "\r").encode(),
        lambda text: text.replace("\r\n", "\r\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("TRIP * ", "TRIP *\r\n").encode(),
        lambda text: f"=>>CEV 1\r\n\x02{text}\x03\r\n=>>\x1a\x1a".encode(),
    ],
)
def test_as_terminals_and_editors_save_it(tmp_path, saved):
    (tmp_path / "C4_10007.TXT").write_bytes(saved(cev_text(ROWS)))
    (record,) = read_streams(tmp_path / "C4_10007.TXT")
    np.testing.assert_allclose(record.blocks[0].values(), ROWS * TO_PRIMARY, rtol=1e-6)
    assert (record.blocks[0].digital_names, len(record.notes)) == (("TRIP", "52A"), 1)


def test_secondary_values_take_the_reports_ratios_and_only_alternating_ones_are_scaled():
    record = read(cev_text([[1] * 5], labels="IA(A),IAL,VA(V),VDC(V),FREQ(Hz)", PRIM_VAL='"NO"', CTR_IA=240))
    assert record.blocks[0].values()[0] == pytest.approx([240 * 2**0.5, 1, 2**0.5, 1, 1])
    assert [channel.unit for channel in record.channels] == ["A", "pu", "V", "V", "Hz"]
    assert 2 in record.secondary_columns and 0 not in record.secondary_columns


def test_a_damaged_row_is_missing_and_a_broken_transfer_is_said():
    text = cev_text(ROWS, NUM_OF_CYC=2).replace("-14,-13", "-74,-13")
    record = read(text[: text.index("16,17") + 4])
    assert np.isnan(record.blocks[0].data).any(axis=1).tolist() == [False, True, False, False, False, False]
    assert all(words in " ".join(record.notes) for words in ("cut short", "1 rows do not", "6 samples where 8"))


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        (cev_text(ROWS).replace("TRIG", "X"), FormatError, "no row of channel names"),
        (cev_text(ROWS, FREQ="$$.$$"), FormatError, "neither FREQ nor NFREQ"),
        (cev_text([]), FormatError, "no complete sample"),
        (cev_text([[0] * 1100], labels=",".join(["I"] * 1100)), LimitError, "limit of 1024"),
        (summed('"FID"') + "\n" * 300_000, LimitError, "limit of 100000 rows"),
        ("LINE 1  Date: 04/15/24\nFID=SEL-321-1\n  IA  IB", FormatError, "fetch it with CEV"),
    ],
    ids=range(6),
)
def test_refusals_name_the_file_and_the_cause(tmp_path, text, kind, words):
    (tmp_path / "e.cev").write_text(text)
    with pytest.raises(kind, match=rf"e\.cev: .*{words}"):
        read_streams(tmp_path / "e.cev")


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("LOCATION = 0.84\nLL    = 2.00", [("", None, 0.42)]),
        ("LOCATION = $$$$$$\nLL    = 2.00", []),
        ("Location: 4.2", []),
        (
            'TW Location:  10.00(mi) Z-Based Location:  4.00(ME)\n"LLR",100.00',
            [("wave", 16.09344, None), ("impedance", None, 0.04)],
        ),
        (
            'Fault_Location,"22.5(km)"\nSE_Z-Based_Location,"9(km)"\nDE_Z-Based_Location,"22.5(km)"',
            [("impedance", 22.5, None)],
        ),
        ("Fault location\r\n\tAT1\tNo fault\r\n\tL2\tABG, 12.923 Km\r\nDate\t1", [("", 12.923, None)]),
        ("Fault location\n\tL1\tAG, 3 Km\n\tL2\tABG, 12.923 Km\n", []),
    ],
)
def test_the_relays_own_place(text, places):
    assert list(parse_header(text).places) == places


def test_settings_come_from_the_active_group():
    group = '[S{0}]\n"CTRW",{0}00\n"Z1MAG",{0}.5\n"Z1ANG",80\n"Z0MAG",9\n"Z0ANG",75\n'
    assert parse_header("Group: 2\n" + group.format(1) + group.format(2)).line == RelayLine(
        (2.5, 80), (9, 75), 200, None, None
    )


def test_inspect_offers_settings_that_load(tmp_path, capsys):
    (tmp_path / "r.cfg").write_text(cfg_text())
    (tmp_path / "r.dat").write_bytes(dat_bytes())
    (tmp_path / "r.HDR").write_text(
        'CTRW,"240"\nPTR,"600"\nZ1MAG,"2"\nZ1ANG,"90"\nZ0MAG,"6"\nZ0ANG,"90"\nLL,"10"\nLLUNIT,"km"'
    )
    inspect(tmp_path / "r.cfg", as_json=True)
    offered = json.loads(capsys.readouterr().out)["streams"][0]["line_settings"]
    (section,) = parse_settings(f"[lines.main]\nfrequency_hz = 60\nvoltage_kv = 69\n{offered}", Path()).line().sections
    assert (section.length_km, section.z1_ohm_per_km, section.z0_ohm_per_km) == pytest.approx((10, 0.5j, 1.5j))
    inspect(tmp_path / "r.cfg")
    assert offered in capsys.readouterr().out
