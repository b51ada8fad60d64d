import pytest

from rtlocator.model.block import Channel
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.settings.binding import bind
from support.grid_settings import GRID, edited, grid_of, line_text

SHARED = edited("[grid.buses.Quay]", '[grid.buses.Quay]\ninput = "folder:Quay"')
BAYS = "[lines.Quay-Mill-1.terminals.Quay]\n[lines.Quay-Tarn.terminals.Quay]\n"
OTHERS = ("I{} Quay-Mill-10", "I{} Quay-Mill-2", "I{} Mill-Tarn", "I{} Tarn North", "I{} Tarn 110kV")


def bay(line="Quay-Mill-1", text=SHARED + BAYS):
    return grid_of(text).lines[line].terminals["Quay"]


def record(*patterns):
    """Three phases of each pattern, which may end in |circuit."""
    return tuple(
        Channel(name.format(phase, number), circuit=circuit)
        for name, _, circuit in (pattern.partition("|") for pattern in patterns)
        for number, phase in enumerate("ABC", 1)
    )


def taken(terminal, *patterns):
    """The patterns from which the voltages and the currents come."""
    binding = bind(terminal, record(*patterns), phasors=False)
    assert all(
        column % 3 == "abc".index(role[-1]) for role, (column,) in zip(binding.roles, binding.columns, strict=True)
    )
    assert len(binding.roles) % 3 == 0
    return list(dict.fromkeys(patterns[column // 3] for (column,) in binding.columns))


@pytest.mark.parametrize(
    "own",
    [
        "I{} Quay-Mill-1",
        "QUAY_MILL_1_IL{1}",
        "QuayMill1 I{}",
        "QuayMill1I{}",
        "E03 220kV Quay - Mill No. 1 current {}",
        "Quay–Mill #01: Phase {} Current",
        "I{} Mill-Quay 1",
        "I{} Mill #1",
        "I{} to Mill ckt 1",
        "Mill 1 line CT1 I{}",
        "I{}|Quay-Mill-1",
    ],
)
def test_a_bay_is_found_in_its_recorders_spelling(own):
    assert taken(bay(), "V{}", *OTHERS, own, "I{}|Quay-Tarn") == ["V{}", own]


@pytest.mark.parametrize("own", ["I{} Tarn", "TARN 230 kV I{}", "I{} Tarn-Quay", "I{} Tarn 1"])
def test_the_far_ends_name_serves_for_the_only_line_there(own):
    assert taken(bay("Quay-Tarn"), *OTHERS, own) == [own]


@pytest.mark.parametrize("other", [*OTHERS, "I{} Mill", "I{} Quay-Mill", "I{}", "I{} Quay-Mill-1-2"])
@pytest.mark.parametrize("line", ["Quay-Mill-1", "Quay-Tarn"])
def test_what_may_be_another_bays_is_not_taken(line, other):
    with pytest.raises(ChannelError, match=f"no currents are named as {line}'s alone; .* The stream has 'VA'"):
        taken(bay(line), "V{}", other)


def test_two_sets_of_one_bay_are_left_to_the_user():
    with pytest.raises(ChannelError, match="ambiguous: ia could be 'CT1 IA Tarn', 'CT2 IA Tarn'"):
        taken(bay("Quay-Tarn"), "CT1 I{} Tarn", "CT2 I{} Tarn")


@pytest.mark.parametrize(
    ("name", "own", "rival"),
    [
        ("Quay-Tarn B", "I{} Quay-Tarn B", "I{} Quay-Tarn"),
        ("Quay-Tarn B", "I{} Tarn B", "I{} Tarn 1"),
        ("Süd", "SUD I{}", "SUD 2 I{}"),
        ("V1 Seq", "V1 Seq I{}", "V2 Seq I{}"),
        ("1-12", "IL{1} 1-12", "IL{1} 11-2"),
        ("L7", "L7 I{}", "L70 I{}"),
    ],
)
def test_names_that_resemble_others_or_phases(name, own, rival):
    text = SHARED + BAYS + line_text(name, "Quay", "Tarn") + f'[lines."{name}".terminals.Quay]'
    assert taken(bay(name, text), rival, own) == [own]
    with pytest.raises(ChannelError):
        taken(bay("Quay-Tarn", text), own)


def test_a_models_bus_has_its_voltage_in_its_name():
    text = (SHARED + BAYS).replace('"Tarn"', '"Tarn 220"').replace("buses.Tarn", 'buses."Tarn 220"')
    assert taken(bay("Quay-Tarn", text), *OTHERS, "I{} Tarn") == ["I{} Tarn"]


@pytest.mark.parametrize(
    ("voltages", "expected"),
    [
        (["V{}", "V{} Quay-Tarn", "V{} Mill 1"], ["V{} Mill 1"]),
        (["V{} Quay-Tarn", "Bus 1 V{}"], ["Bus 1 V{}"]),
        (["V{} Town", "V{} Quay"], ["V{} Quay"]),
        (["110kV bus V{}", "220kV bus V{}"], ["220kV bus V{}"]),
        (["V{} Quay-Tarn"], []),
    ],
)
def test_voltages_are_the_bays_or_else_the_buss(voltages, expected):
    assert taken(bay(), *voltages, "I{} Quay-Mill-1") == [*expected, "I{} Quay-Mill-1"]


@pytest.mark.parametrize("voltages", [["Bus 1 V{}", "Bus 2 V{}"], ["V{}", "BB2 V{}"], ["V{} Town"]])
def test_voltages_in_doubt_are_left_to_the_user(voltages):
    with pytest.raises(ChannelError, match=r"ambiguous|no voltages are named as Quay-Mill-1's or its bus's"):
        taken(bay(), *voltages, "I{} Quay-Mill-1")


def test_a_residual_current_goes_with_its_bay():
    channels = (*record("I{} Quay-Tarn", "I{} Quay-Mill-1"), Channel("IN Quay-Tarn"), Channel("3I0 Quay-Mill-1"))
    binding = bind(bay(), channels, phasors=False)
    assert dict(zip(binding.roles, binding.columns, strict=True)) == {"ia": (3,), "ib": (4,), "ic": (5,), "in": (7,)}


def test_a_pmus_sequences_go_by_name_too():
    binding = bind(bay(), (Channel("V1"), Channel("I1 Quay-Tarn"), Channel("I1 Quay-Mill-1")), phasors=True)
    assert (binding.roles, binding.columns) == (("v1", "i1"), ((0,), (2,)))


def test_a_bays_own_relay_needs_no_names():
    assert taken(bay(text=GRID + BAYS), "V{}", "I{}") == ["V{}", "I{}"]
    relay = bay(text=SHARED + '[lines.Quay-Mill-1.terminals.Quay]\ninput = "folder:relay"')
    assert taken(relay, "V{} north", "I{} north") == ["V{} north", "I{} north"]
    with pytest.raises(ChannelError):
        taken(relay, "V{}", "I{} Quay-Tarn")


def test_channels_in_the_settings_come_first():
    typed = '[lines.Quay-Mill-1.terminals.Quay]\nchannels = { ia = "IA x", ib = "IB x", ic = "IC x" }'
    assert taken(bay(text=SHARED + typed), "V{} Tarn", "V{}", "I{} Quay-Mill-1", "I{} x") == ["V{}", "I{} x"]


def test_a_transformers_bay_is_found_by_its_side():
    grid = grid_of(edited("mva = 150", 'mva = 150\nname = "T1"\nterminals = { Mill = {}, Town = {} }'))
    patterns = ("T1 HV I{}", "T1 LV I{}", "T2 HV I{}")
    assert [taken(each, *patterns) for each in grid.transformers[0].terminals.values()] == [
        ["T1 HV I{}"],
        ["T1 LV I{}"],
    ]


def test_a_buss_meter_takes_no_currents():
    recorder = grid_of(SHARED).buses["Quay"].recorder
    assert taken(recorder, "I{}", "I{} Quay-Tarn", "V{} Quay-Tarn", "V{} meter") == ["V{} meter"]
    assert taken(Terminal("Quay", voltages_only=True), "I{} a", "I{} b", "V{}") == ["V{}"]


def test_the_name_alone_serves_without_a_substation():
    assert taken(Terminal("Quay", bay="Quay-Mill-1"), *OTHERS, "I{} Quay-Mill-1") == ["I{} Quay-Mill-1"]
