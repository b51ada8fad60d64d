import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.model.block import Channel
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.settings.binding import bind

SIX = "va vb vc ia ib ic"


def stream(text):
    """Channels parted by commas, each as name|unit|phase."""
    return tuple(Channel(*each.split("|")) for each in text.split(","))


def bound(text, **configured):
    channels = {role: (names,) if isinstance(names, str) else names for role, names in configured.items()}
    binding = bind(Terminal("S", channels=channels), stream(text))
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
        ("TWA|A|A,TWB|A|B,TWC|A|C,IA,IB,IC", "wave_a wave_b wave_c ia ib ic"),
    ],
)
def test_roles_are_found_from_names_phases_and_units(text, roles):
    assert bound(text) == {role: (column,) for column, role in enumerate(roles.split()) if role != "-"}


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
