import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.model.address import is_loopback, parse_input, parse_publish, split_host_and_port
from rtlocator.model.errors import SettingsError
from rtlocator.model.secret import MAX_SECRET_BYTES, read_secret
from rtlocator.model.service_settings import ServiceSettings


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("zmq://127.0.0.1:5551/feeds/north/S", ("zmq://127.0.0.1:5551", "feeds/north/S", False)),
        (" ZMQ://[::1]:5551/a%20b/?bind=True ", ("zmq://[::1]:5551", "a b", True)),
        ("zmq://*:5551/a?bind=true", ("zmq://*:5551", "a", True)),
        ("mqtts://me@broker/a", ("mqtts://broker:8883", "a", False)),
        ("mqtt://broker//a/b/", ("mqtt://broker:1883", "/a/b", False)),
        ("Folder: records/north S#1", ("folder:records/north S#1", "records/north S#1", False)),
        ("c37118://pmu?idcode=7", ("c37118://pmu:4712", "", False)),
        ("sv://enP1s0.20", ("sv://enP1s0.20", "", False)),
    ],
)
def test_inputs(url, expected):
    address = parse_input(url)
    assert (address.endpoint, address.topic, address.binds) == expected


def test_a_zeromq_destination_binds_and_a_broker_does_not():
    assert [parse_publish(url).binds for url in ("zmq://h:1/t", "zmq://h:1/t?bind=false", "mqtt://h/t")] == [1, 0, 0]


def test_a_connection_is_shared_across_topics_but_not_across_credentials():
    one, same, other = map(parse_input, ("mqtt://h/a", "mqtt://h:1883/b?simulated=true", "mqtt://me@h/a"))
    assert one.connection == same.connection != other.connection


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("tcp://h:1/t", "a ZeroMQ endpoint is zmq://"),
        ("folder:", "needs a path"),
        ("records/S", "a folder of records is folder:PATH"),
        ("zmq://h/t", "needs a port"),
        ("zmq://h:70000/t", "1 to 65535"),
        ("zmq://h:1", "needs a topic"),
        ("zmq://h:1/t?bnd=true", "did you mean bind"),
        ("zmq://h:1/t?bind=yes", "true or false"),
        ("zmq://h:1/t?key_file=k", "CURVE needs both"),
        ("zmq://*:1/t", "only for an endpoint that binds"),
        ("mqtt://h/feeds/#", r"cannot hold \+ or #"),
        ("mqtt://h/t?ca_file=ca.pem", "no option 'ca_file'"),
        ("mqtt://h/t?password_env=X", "needs a user"),
        ("mqtt://me:hunter2@h/t", "does not go in the URL"),
        ("mqtt://me:hunter2/x@h/t", "port"),
        ("mqtt://me@h/t?password=hunter2", "did you mean password_"),
        ("c37118://h?idcode=-1", "whole number"),
    ],
)
def test_a_wrong_url_gets_its_cause_and_is_never_quoted(url, cause):
    with pytest.raises(SettingsError, match=cause) as caught:
        parse_input(url)
    assert "hunter2" not in str(caught.value)


@given(st.sampled_from(["zmq://", "mqtts://", "sv://", "c37118://", "zmq://h:1/"]), st.text("h1:/?&=@[]%#.*é\0 bind"))
def test_any_url_is_parsed_or_refused(start, rest):
    with contextlib.suppress(SettingsError):
        address = parse_input(start + rest)
        assert address.host
        assert str(address).isprintable()


def test_by_default_the_service_listens_on_loopback_alone_and_publishes_nowhere():
    settings = ServiceSettings().resolved(Path("/etc/rtlocator"))
    assert is_loopback(split_host_and_port(settings.http)[0])
    assert (settings.publish, settings.data_dir) == ((), Path("/etc/rtlocator/data"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_reads_the_same_however_its_file_was_saved(tmp_path, encoding):
    (tmp_path / "secret").write_bytes("pä ss\r\n".encode(encoding))
    assert read_secret("the password", tmp_path / "secret") == "pä ss"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\n", "empty"),
        (b"p\xe4ss", "not UTF-8"),
        (b"p\0a\0", "not plain text"),
        (b"x" * 2 * MAX_SECRET_BYTES, "large"),
    ],
    ids=["empty", "latin-1", "utf-16 without a mark", "huge"],
)
def test_an_unusable_secret_file_is_named(tmp_path, content, cause):
    (tmp_path / "secret").write_bytes(content)
    with pytest.raises(SettingsError, match=f"secret.*{cause}"):
        read_secret("the password", tmp_path / "secret")
