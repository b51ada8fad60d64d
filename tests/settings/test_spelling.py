import cmath
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.model.errors import SettingsError
from rtlocator.model.text import safe_name
from rtlocator.settings import spelling
from rtlocator.settings.load import parse_settings

Z1, Z0, C1 = "z1_ohm_per_km = [0.06, 0.41]", "z0_ohm_per_km = [0.27, 1.2]", "c1_nf_per_km = 9"
PLAIN = f"""[lines.x]
frequency_hz = 60
voltage_kv = 230
[[lines.x.sections]]
from = "S"
to = "R"
length_km = 80
{Z1}
{Z0}
{C1}
[lines.x.terminals.S]
ct_ratio = 240
vt_ratio = 2000
"""


def settings_of(text):
    return parse_settings(text, Path())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (Z1, 'z1_ohm = "33.15∠81.67"'),
        (Z1, 'Z1_Ohms = "33,15 Ω < 81,67°"'),
        (Z1, "z1_ohm = { Mag = 33.15, Angle = 81.67 }"),
        (Z1, 'z1_ohm_per_km = "0.06+j0.41"'),
        (Z1, 'z1-ohm-per-km = "0,06 + 0,41j ohm"'),
        (Z1, 'z1_ohm_per_km = ["0.06", "4.1e-1"]'),
        (Z1, "z1_ohm_per_mile = { R = 0.09656, X = 0.6598 }"),
        (Z1, "r1_ohm_per_km = 0.06\nx1_ohm_per_km = 0.41"),
        (Z1, "z1_secondary_ohm = { magnitude = 3.978, angle_deg = 81.67 }"),
        (Z0, "R0_secondary_ohm = 2.592\nX0_secondary_ohm = 11.52"),
        (Z0, "k0 = { magnitude = 0.6576, angle_deg = -6.56 }"),
        (Z0, "RE_RL = 1.1667\nXE_XL = 0.6423"),
        (C1, "b1_us_per_km = 3.393"),
        (C1, '"B1_µS" = 271.4'),
        (C1, "c1_uf_per_mi = 0.014484"),
        (C1, 'c1_nf_per_km = "9 nF/km"'),
        ("length_km = 80", 'Length_KM = "80,0 km"'),
        ("length_km = 80", "length_m = 80000"),
    ],
)
def test_every_form_gives_the_same_section(old, new):
    (section,) = settings_of(PLAIN.replace(old, new)).line().sections
    found = section.length_km, section.z1_ohm_per_km, section.z0_ohm_per_km, section.c1_nf_per_km
    assert found == pytest.approx((80, 0.06 + 0.41j, 0.27 + 1.2j, 9), rel=5e-4)


@pytest.mark.parametrize(
    ("typed", "ratio"),
    [("1200:5", 240), ("1,200/5 A", 240), ("240", 240), ("132kV/√3 : 110V/√3", 1200), ("230000/0,115kV", 2000)],
)
def test_ratios(typed, ratio):
    assert settings_of(PLAIN.replace("= 240", f'= "{typed}"')).line().terminals["S"].ct_ratio == pytest.approx(ratio)


def test_keys_roles_and_words_in_any_case():
    text = PLAIN.replace("ct_ratio", "CTR").replace("= 230", '= 230\nRotation = "acb"').replace("lines.", "Lines.")
    text += 'PMU_class = "m"\nchannels = { IA = "Ia" }\n[Lines.x.Sources.R]\nR1_ohm = 1\nX1_ohm = 9\n'
    settings = settings_of(text + '[Service]\nRetention_Days = "30"')
    line, end = settings.line(), settings.line().terminals["S"]
    assert (line.rotation, end.ct_ratio, end.pmu_class, end.channels) == ("ACB", 240, "M", {"ia": ("Ia",)})
    assert (line.sources["R"].z1_ohm, settings.service.retention_days) == (1 + 9j, 30)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("[0.06, 0.41]", "[0,06, 0,41]", "use decimal points, as in [0.06, 0.41]"),
        ("[0.06, 0.41]", "[0,16, 0,41]", "use decimal points, not commas"),
        ("[0.06, 0.41]", "33∠81", '"33.15∠81.7"'),
        ("[0.06, 0.41]", "0.06+j0.41", '"0.06+j0.41"'),
        ("[0.06, 0.41]", "[.06, .41]", "a zero before"),
        ("= 240", "= 1200:5", '"1200:5"'),
        ("= 240", '= "1200:0"', "a ratio such as"),
        ("lines.x]", "lines.North Ridge]", '[lines."North Ridge"]'),
        ("= 80", '= "1,500"', "must be a number such as"),
        ("= 80", '= "80 mi"', "in the unit that its key names"),
        (Z1, "r1_ohm_per_km = 0.06\nx1_ohm = 33", "r1_ohm_per_km needs x1_ohm_per_km"),
        (Z0, f"{Z0}\nk0 = 0.6", "z0_ohm_per_km and k0 state the same thing"),
        (Z0, "k0 = [0.66, -0.5]", "magnitude = 0.66"),
        (Z0, f"{Z0}\nZ0_ohm_per_km = [1, 2]", "are the same key"),
        (C1, "c1_uf_per_km = 9", "gives 9000 nF/km"),
        (
            f"{Z0}\n{C1}\n[lines.x.terminals.S]",
            "z0_secondary_ohm = [2, 11]\n[lines.x.terminals.R]\n[lines.x.terminals.S]",
            "needs both ct_ratio",
        ),
    ],
)
def test_a_refusal_shows_the_accepted_spelling(old, new, expected):
    with pytest.raises(SettingsError) as caught:
        settings_of(PLAIN.replace(old, new))
    assert expected in str(caught.value)


def test_a_name_with_spaces_is_kept_and_has_a_safe_form():
    text = PLAIN.replace("lines.x", 'lines."North Ridge - Mill #2 (230kV)"')
    settings = settings_of(settings_of(text).line_toml())
    assert settings.line("North_Ridge-Mill_2_230kV").name == "North Ridge - Mill #2 (230kV)"
    with pytest.raises(SettingsError, match="would both be North_Ridge-Mill_2_230kV"):
        settings_of(text + PLAIN.replace("lines.x", "lines.North_Ridge-Mill_2_230kV"))


@given(st.from_regex(r"\w([\w.-]{0,10}\w)?", fullmatch=True))
def test_a_name_that_was_safe_is_its_own_safe_form(name):
    assert safe_name(name) == name


@given(st.floats(1e-3, 1e3), st.floats(-89, 89))
def test_an_impedance_reads_back_from_its_text(magnitude, angle_deg):
    ohm = cmath.rect(magnitude, math.radians(round(angle_deg, 6)))
    for text in (f"{magnitude}∠{angle_deg:.6f}", f"{ohm.real}{ohm.imag:+.12f}j", f"{ohm.real:e} {ohm.imag:+e}i"):
        assert spelling.impedance(text) == pytest.approx(ohm, rel=1e-5)
