from rtlocator.formats.c37118.data import STAT_CONFIGURATION_CHANGE
from rtlocator.formats.c37118.frame import Command, FrameType
from rtlocator.inputs.direct.pmu_session import MAX_HELD_FRAMES, PmuSession
from support.pmu import configuration_frame, data_frame

CONFIGURATION, DATA = configuration_frame(), data_frame()


def commands(session, start_s, end_s):
    ticks_s = (tick / 20 for tick in range(round(20 * start_s), round(20 * end_s)))
    return [command.name for now_s in ticks_s if (command := session.due_command(now_s))]


def streaming():
    session = PmuSession(7, 0)
    commands(session, 0, 0.2)
    session.receive([CONFIGURATION], 0.2)
    commands(session, 0.2, 1)
    session.receive([DATA], 1)
    return session


def test_an_unanswered_request_is_repeated_and_then_times_out():
    session = PmuSession(9, 0)
    assert commands(session, 0, 2.5) == ["STOP", "CFG2", "CFG2", "CFG2"]
    assert session.failure(4.9) is None
    assert "configuration of IDCODE 9" in session.failure(5.1)


def test_data_starts_although_cfg3_is_never_answered():
    session = PmuSession(7, 0)
    commands(session, 0, 0.2)
    session.receive([CONFIGURATION], 0.2)
    assert commands(session, 0.2, 0.45) == ["CFG3"]
    assert commands(session, 0.45, 2) == ["START", "START"]
    assert session.failure(6) == "the device sent its configuration, but no data"


def test_data_ahead_of_the_configuration_follows_it_and_is_bounded():
    session = PmuSession(7, 0)
    assert session.receive([DATA] * 1000, 0.1) == []
    assert session.receive([CONFIGURATION], 0.2) == [CONFIGURATION, *[DATA] * MAX_HELD_FRAMES]


def test_a_steady_stream_gets_no_commands_until_it_stops():
    session = streaming()
    for tick in range(20, 200):
        assert session.receive([DATA], tick / 20) == [DATA]
        assert session.due_command(tick / 20) is None
    assert commands(session, 10, 11.5) == ["START"]
    assert session.failure(15.1) == "the data stopped"


def test_flagged_data_waits_for_the_new_configuration_but_not_for_long():
    session, flagged = streaming(), data_frame(stat=STAT_CONFIGURATION_CHANGE)
    assert session.receive([flagged], 1.02) == []
    assert session.due_command(1.05) == Command.CFG2
    assert session.receive([CONFIGURATION, flagged], 1.1) == [CONFIGURATION, flagged, flagged]
    assert session.receive([DATA], 2) == []
    assert session.receive([DATA], 2.6) == [DATA, DATA]


def test_cfg3_is_asked_for_again_after_a_change_if_the_device_has_one():
    session = streaming()
    session.receive([configuration_frame(kind=FrameType.CFG3), data_frame(("IA", "IB"))], 1)
    assert commands(session, 1, 1.2) == ["CFG2"]
    session.receive([configuration_frame(("IA", "IB"))], 1.2)
    assert commands(session, 1.2, 1.4) == ["CFG3"]


def test_another_idcode_is_named_or_if_none_was_set_adopted():
    session = PmuSession(8, 0)
    assert session.receive([CONFIGURATION, DATA], 1) == []
    assert session.failure(6) == "wanted IDCODE 8, but saw 7"
    session = PmuSession(None, 0)
    assert session.receive([CONFIGURATION, DATA], 1) == [CONFIGURATION, DATA]
    assert session.idcode == 7


def test_a_groups_data_is_not_stopped_and_does_not_hide_a_hang_up_at_cfg3():
    session = PmuSession(7, 0, is_multicast=True)
    assert commands(session, 0, 0.2) == ["CFG2"]
    session.receive([DATA, CONFIGURATION, DATA], 0.2)
    assert commands(session, 0.2, 0.45) == ["CFG3"]
    assert session.cfg3_may_have_upset_it
    assert commands(session, 0.45, 1) == ["START"]
    assert not session.cfg3_may_have_upset_it
