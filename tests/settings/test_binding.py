import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.formats.block_message import BlockDecoder, encode_block
from rtlocator.model.block import Block, Channel
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.settings.binding import bind

SIX = "va vb vc ia ib ic"


def stream(text):
    """Channels parted by commas, each as name|unit|phase."""
    return tuple(Channel(*each.split("|")) for each in text.split(","))


def bound(text, phasors=False, **configured):
    channels = {role: (names,) if isinstance(names, str) else names for role, names in configured.items()}
    binding = bind(Terminal("S", channels=channels), stream(text), phasors=phasors)
    return dict(zip(binding.roles, binding.columns, strict=True))


@pytest.mark.parametrize(
    ("text", "roles"),
    [
        ("VA,VB,VC,IA,IB,IC", SIX),
        ("Ua,Ub,Uc,Ia,Ib,Ic,3I0,3U0", SIX + " in -"),
        ("UL1,UL2,UL3,IL1,IL2,IL3,IE", SIX + " in"),
        ("Bus VR,Bus VS,Bus VT,HV IR,HV IS,HV IT", SIX),
        ("VR,VY,VB,IR,IY,IB", SIX),
        ("V1,V2,V3,I1,I2,I3", SIX),
        ("Uа|кВ,Uв|кВ,Uс|кВ,Iа|А,Iв|А,Iс|А", SIX),
        ("Ток фазы А,Ток фазы В,Ток фазы С", "ia ib ic"),
        ("V1LPM|V,VALPM|V,VBLPM|V,VCLPM|V,I1WPM|A,IAWPM|A,IBWPM|A,ICWPM|A", "- va vb vc - ia ib ic"),
        ("Phase A voltage,Phase B voltage,Phase C voltage,Current L1,Current L2,Current L3", SIX),
        ("ch1|kV|A,ch2|kV|B,ch3|kV|C,ch4|A|R,ch5|A|S,ch6|A|T", SIX),
        ("VT1 UA,VT1 UB,VT1 UC,CT1 I_A,CT1 I_B,CT1 I_C", SIX),
        ("VT A|V,VT B|V,VT C|V", "va vb vc"),
        ("母线I_Ua|V|A,母线I_Ub|V|B,母线I_Uc|V|C", "va vb vc"),
        ("IA,IB,IC,I1|A|1,I2|A|2,I0|A|0,V1|V|1,V2|V|2,VN", "ia ib ic - - - - - -"),
        ("F1-IA|A|A,F2-IB|A|B,F3-IC|A|C,Ia Mag|A,Ia Angle|deg,Ib|A|_", "ia ib ic - - -"),
        ("VAB,VBC,VCA,IA,IC", "vab vbc vca ia ic"),
        ("U12,U23,U31,IL1,IL2,IL3", "vab vbc vca ia ib ic"),
        ("VA,VB,VC,VAB,VBC,VCA,VAB2", "va vb vc - - - -"),
        ("IA,IB,IC,VA sync", "ia ib ic -"),
        ("IA,IB,IC,IN,IG", "ia ib ic - -"),
        ("IA,IB,IC,IN_PARALLEL|A|N", "ia ib ic parallel_in"),
        ("V-RN,V-YN,V-BN,I-R,I-Y,I-B", SIX),
        ("VR,VW,VB,IR,IW,IB", SIX),
        ("VRY,VYB,VBR,IR,IB", "vab vbc vca ia ic"),
        ("IR,IB", "ia ic"),
        ("VR,VY,VB,IA,IB,IC", SIX),
        ("V Red,V Yellow,V Blue,I_RED,I_WHITE,I_BLUE", SIX),
        ("Red volts,White volts,Blue volts,Red phase|A,White phase|A,Blue phase|A", SIX),
        ("R phase voltage,Y phase voltage,B phase voltage,Current R,Current Y,Current B", SIX),
        ("VR|V|A,VY|V|B,VB|V|C,IR|A|A,IY|A|B,IB|A|C", SIX),
        ("VA|V|R,VB|V|Y,VC|V|B,x1|A|Red,x2|A|White,x3|A|Blue", SIX),
        ("Red Hill VA,Red Hill VB,Red Hill VC,Red Hill A|A,Red Hill B|A,Red Hill C|A", SIX),
        ("LINE ULA,LINE ULB,LINE ULC,LINE ILA,LINE ILB,LINE ILC", SIX),
        ("VA,VB,VC,IA,IB,IC,VS,IR", SIX + " - -"),
        ("VAY,VBY,VCY,IAW,IBW,ICW,VS|kV|A", SIX + " -"),
        ("IA,IB,IC,IAL|pu,IBL|pu,ICL|pu,TWA|pu,TWB|pu", "ia ib ic - - - wave_a wave_b"),
        ("IA,IB,IC,IAL,IBL,ICL,IAX,IBX,ICX,IAY,IBY,ICY,IAT,IBT,ICT", "ia ib ic"),
        ("VA,VB,VC,IA,IC,IR", "va vb vc ia ic -"),
        ("va,vb,vc,ia,ib,ic,in,parallel_in,wave_a,wave_b,wave_c", SIX + " in parallel_in wave_a wave_b wave_c"),
        ("TWA|A|A,TWB|A|B,TWC|A|C,IA,IB,IC", "wave_a wave_b wave_c ia ib ic"),
    ],
)
def test_roles_are_found_from_names_phases_and_units(text, roles):
    assert bound(text) == {role: (column,) for column, role in enumerate(roles.split()) if role != "-"}


@pytest.mark.parametrize(
    ("text", "roles"),
    [
        ("V1|V,I1|A", "v1 i1"),
        ("v0,v1,v2,i0,i1,i2", "v0 v1 v2 i0 i1 i2"),
        ("V1LPM|V,I1WPM|A", "v1 i1"),
        ("Bus 2 V+|V,Line 1 I+|A", "v1 i1"),
        ("VPOS,VNEG,VZERO,IPOS,INEG,IZERO", "v1 v2 v0 i1 i2 i0"),
        ("Pos seq voltage,Positive sequence current,Negative sequence current", "v1 i1 i2"),
        ("BUS1 +SV,LINE2 +SI", "v1 i1"),
        ("VA|V|zero,VB|V|positive,VC|V|negative,x|A|positive", "v0 v1 v2 i1"),
        ("V1|V|A,V2|V|B,V0|V|C", "va vb vc"),
        ("V1,V2,V3,I1,I2,I3", SIX),
        ("V1,VA,VB,VC,I1,I0", "- va vb vc i1 i0"),
        ("V1,VA,VB,VC,I1,IA,IB,IC", "- va vb vc - ia ib ic"),
        ("V1,I1,3I0,3V0", "v1 i1 in -"),
        ("V1,I0,I2", "v1 - -"),
    ],
)
def test_a_pmus_sequence_components_are_found_where_it_sends_no_phases(text, roles):
    assert bound(text, True) == {role: (column,) for column, role in enumerate(roles.split()) if role != "-"}


@pytest.mark.parametrize(
    ("text", "phasors", "configured", "expected"),
    [
        ("x|V|zero,y|V|positive", True, {"va": "#1", "vb": "#2"}, "'x' is the zero sequence, not a phase"),
        ("V0,V1,V2", True, {"va": "V0", "vb": "V1", "vc": "V2"}, "whose role is v0"),
        ("V1,I1", False, {"v1": "V1"}, "'V1' is a waveform"),
        ("V1|V,I1W|A,I1X|A", True, {}, "i1 could be 'I1W', 'I1X'"),
        ("IA,IB,IC,IR,IS,IT", False, {}, "ia could be 'IA', 'IR'"),
        ("IAW,IBX", False, {}, "ambiguous"),
    ],
)
def test_sequences_phases_and_circuits_are_not_taken_for_each_other(text, phasors, configured, expected):
    with pytest.raises(ChannelError, match=expected):
        bound(text, phasors, **configured)


def test_a_numbered_circuits_phases_may_be_named_as_phases():
    assert set(bound("I1 A,I1 B,I1 C", True, ia="I1 A", ib="I1 B", ic="I1 C")) == {"ia", "ib", "ic"}


def test_one_terminal_serves_a_pmus_sequences_and_a_recorders_phases():
    assert bound("P1,P2", True, v1="P1", i1="P2") == {"v1": (0,), "i1": (1,)}
    assert " ".join(bound("VA,VB,VC,IA,IB,IC", v1="P1", i1="P2")) == SIX


def test_a_minus_sign_reverses_a_channel_unless_it_is_part_of_the_name():
    channels = {"ia": ("IAW", "-IAX"), "ib": ("\N{MINUS SIGN} #3",), "ic": ("-IC",)}
    binding = bind(Terminal("S", channels=channels), stream("IAW,IAX,IB,-IC"))
    assert (binding.columns, binding.gains) == (((0, 1), (2,), (3,)), ((1, -1), (-1,), (1,)))


@pytest.mark.parametrize(
    ("recorded", "ct_ratio", "in_the_record", "gain"),
    [
        (None, 240, 1, 1),
        (None, 240, 200, 1),
        ("secondary", 240, 1, 240),
        ("secondary", 240, 240, 1),
        ("secondary", 240, 120, 2),
        ("secondary", None, 120, 1),
        ("primary", 240, 200, 1 / 200),
    ],
)
def test_a_ratio_is_applied_once_also_after_a_journey_as_a_message(recorded, ct_ratio, in_the_record, gain):
    channels = tuple(channel._replace(ratio=in_the_record) for channel in stream("VA,VB,IA,IB"))
    block = BlockDecoder().decode(encode_block(Block(0, 1000.0, channels, np.zeros((1, 4), np.float32))))
    terminal = Terminal("S", ct_ratio=ct_ratio, vt_ratio=2000, recorded_currents=recorded)
    binding = bind(terminal, block.channels)
    assert (binding.gain("va", 0), binding.gain("ia", 2)) == (1, gain)
    assert bind(terminal, stream("role:ia,role:ib")).gains == ()


def test_secondary_values_need_a_ratio():
    with pytest.raises(ChannelError, match="Give the terminal's vt_ratio"):
        bind(Terminal("S", ct_ratio=240, recorded_voltages="secondary"), stream("VA,VB,IA,IB"))


def test_configured_names_are_summed_whatever_their_padding_and_case():
    found = bound("VA,VB,VC,IAW ,IBW,IAX,ibx,IN", ia=("iaw", " IAX"), ib=("IBW", "IBX"))
    assert found == {"va": (0,), "vb": (1,), "vc": (2,), "ia": (3, 5), "ib": (4, 6), "in": (7,)}


def test_several_lines_in_one_record_list_the_candidates():
    with pytest.raises(ChannelError, match="ia could be 'IA west', 'IA east'; ib could be 'IB west', 'IB east'"):
        bound("VA,VB,VC,IA west,IB west,IC west,IA east,IB east,IC east")


def test_phases_of_different_circuits_are_not_made_into_a_set():
    with pytest.raises(ChannelError, match="ambiguous"):
        bound("IA west,IC west,IB east")


def test_another_lines_residual_current_is_not_taken():
    assert set(bound("IA w,IB w,IA e,IB e,IN e", ia="IA w", ib="IB w")) == {"ia", "ib"}


def test_a_name_and_a_phase_that_disagree_are_not_guessed_between():
    with pytest.raises(ChannelError, match="name and phase disagree"):
        bound("IA|A|A,IB|A|C,IC|A|B")


def test_repeated_names_are_told_apart_by_number():
    with pytest.raises(ChannelError, match="choose from '#1', '#3'"):
        bound("IA,IB,IA,IB", ia="IA", ib="IB")
    assert bound("IA,IB,IA,IB", ia="#3", ib="#4") == {"ia": (2,), "ib": (3,)}


def test_one_terminal_serves_a_power_record_and_a_wave_record():
    configured = {"ia": "IAW", "ib": "IBW", "wave_a": "TWIAW", "wave_b": "TWIBW"}
    assert set(bound("IAW,IBW,IAX,IBX", **configured)) == {"ia", "ib"}
    assert set(bound("TWIAW|A|A,TWIBW|A|B,TWIAX|A|A,TWIBX|A|B", **configured)) == {"wave_a", "wave_b"}


@pytest.mark.parametrize(
    ("text", "configured", "expected"),
    [
        ("VA,VB,VC,IAW,IBW", {"ia": "IAW", "ib": "IBX"}, "channels.ib: no channel is named 'IBX'"),
        ("VA,VB,VC,IAW,IBW", {"ia": ("IAW", "IAX")}, "channels.ia: no channel is named 'IAX'"),
        ("VA,VB,VC,IA,IB", {"ia": "Feeder 7 A", "ib": "Feeder 7 B"}, "no channel is named 'Feeder 7 A'"),
        ("IA,IB,IN_PARALLEL", {"parallel_in": "IN_PARALEL"}, "did you mean 'IN_PARALLEL'?"),
        ("x,y", {"ia": "IA"}, "no channel is named 'IA'"),
        ("V1|V,I1|A", {}, "no voltages or currents are recognized"),
    ],
)
def test_a_near_miss_or_a_partial_set_lists_what_was_seen(text, configured, expected):
    with pytest.raises(ChannelError) as caught:
        bound(text, **configured)
    assert expected in str(caught.value)
    assert all(repr(channel.name) in str(caught.value) for channel in stream(text))


def test_a_stored_event_opens_whatever_the_settings_name():
    assert bound("role:ia,role:va,role:ib", ia="IAW", ib="IBW", wave_a="TWA") == {"va": (1,), "ia": (0,), "ib": (2,)}


@given(st.lists(st.builds(Channel, *[st.text("VIUABCRSTYNL0123 _", max_size=n) for n in (4, 1, 2)]), max_size=12))
def test_no_channel_is_found_for_two_roles(extra):
    with contextlib.suppress(ChannelError):
        columns = [column for each in bind(Terminal("S"), (*stream("IA,IC"), *extra)).columns for column in each]
        assert len(set(columns)) == len(columns)
