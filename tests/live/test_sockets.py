"""Messages, addresses and keys."""

import shutil
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.config.live import Address, LiveSettings
from testbed.errors import UserError
from testbed.live import client as client_module
from testbed.live.client import LiveClient
from testbed.live.telemetry import Telemetry
from testbed.live.wire import server as server_module
from testbed.live.wire.keys import make_keys
from testbed.live.wire.messages import MalformedMessage, decode, encode
from testbed.live.wire.server import Server
from tests.live.helpers import wait_for

JSON = st.recursive(
    st.none() | st.integers() | st.sampled_from(["<c8", "O", "x"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["$array", "records", "detail", "uw"]), inner)
    ),
)


def server_on(port=0, keys=None):
    return closing(Server(LiveSettings(address=f"127.0.0.1:{port}", keys=keys and str(keys))))


def heard(server, client):
    def commands():
        client.poll()
        return list(server.commands())

    client.send("reset")
    return wait_for(commands)


def test_arrays_survive_the_wire():
    sent = {"a": np.array([[1j, 2]], np.complex64), "b": {"c": np.arange(3), "d": "\0é"}}
    message = decode(encode(sent), 1000)
    assert message["a"].tolist() == [[1j, 2]] and message["b"]["c"].tolist() == [0, 1, 2]
    assert message["b"]["d"] == "\0é"


@pytest.mark.parametrize(
    "data",
    [
        b'{"version": 1, "a": NaN}',
        b'{"version": true}',
        b'{"version": 1, "a": {"$array": ["O", [1], 0]}}\0' + bytes(8),
        b'{"version": 1, "a": {"$array": ["<f8", [2], 0]}}\0' + bytes(8),
        b'{"version": 1, "a": {"$array": ["<f8", [-1], 0]}}\0' + bytes(8),
    ],
)
def test_malformed_messages_are_refused(data):
    with pytest.raises(MalformedMessage):
        decode(data, 1000)


@given(JSON)
def test_nothing_else_passes_for_telemetry(value):
    with pytest.raises(ValueError):
        Telemetry.from_message(decode(encode({"records": value}) + bytes(99), 10**6))


@pytest.mark.parametrize(
    ("text", "address", "loopback"),
    [
        ("LocalHost", "tcp://127.0.0.1:24680", True),
        ("tcp://[::1]:99", "tcp://[::1]:99", True),
        ("*:7000", "tcp://0.0.0.0:7000", False),
        ("127.0.0.1.example", "tcp://127.0.0.1.example:24680", False),
    ],
)
def test_address_forms(text, address, loopback):
    assert (str(Address.parse(text)), Address.parse(text).is_loopback) == (address, loopback)


@pytest.mark.parametrize("text", ["", "ipc://x", "host:65535", "a;b:1"])
def test_bad_addresses(text):
    with pytest.raises(UserError, match="HOST:PORT"):
        Address.parse(text)


def test_a_client_needs_a_port():
    with pytest.raises(UserError, match="names no port"):
        LiveClient("127.0.0.1:0")


def test_only_loopback_works_without_keys():
    with pytest.raises(UserError, match="uwofdm keys"):
        Server(LiveSettings(address="0.0.0.0:0"))
    with pytest.raises(UserError, match="uwofdm keys"):
        LiveClient("0.0.0.0:0")


def test_a_busy_address_is_an_error_unless_it_is_the_default(monkeypatch):
    with server_on() as first:
        with pytest.raises(UserError, match="Cannot listen"):
            server_on(first.address.port)
        monkeypatch.setattr(server_module, "DEFAULT_ADDRESS", str(first.address))
        with server_on(first.address.port) as second:
            assert second.address != first.address


def test_a_client_survives_a_restart_and_counts_bad_telemetry():
    with server_on() as first:
        client = LiveClient(str(first.address))
        assert heard(first, client)
    with client, server_on(first.address.port) as second:
        wait_for(lambda: client.poll() or second.has_subscribers())
        second.publish({"records": {}})
        wait_for(lambda: client.poll() or client.dropped_messages == 1)
        assert client.latest is None
        assert heard(second, client)[0][1]["command"] == "reset"


def test_only_authorised_clients_get_in(tmp_path, monkeypatch):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    make_keys(ours), make_keys(theirs)
    shutil.copy(ours / "server.key", theirs)
    with server_on(keys=ours) as server:
        address = str(server.address)
        with monkeypatch.context() as patch:
            patch.setattr(client_module, "_SILENCE_S", 0.4)
            patch.setattr(client_module, "_REPLY_TIMEOUT_S", 0.4)
            for keys in (None, theirs):
                with LiveClient(address, keys) as stranger:
                    assert not stranger.request("reset").ok
                    assert not list(server.commands()) and not server.has_subscribers()
        with LiveClient(address, ours) as client:
            assert heard(server, client)


def test_keys_are_private_kept_and_checked(tmp_path):
    make_keys(tmp_path)
    secret = tmp_path / "server.key_secret"
    text = secret.read_text()
    assert secret.stat().st_mode & 0o077 == 0
    with pytest.raises(UserError, match="--force"):
        make_keys(tmp_path)
    assert secret.read_text() == text
    secret.write_text(text, encoding="utf-16", newline="\r\n")
    with server_on(keys=tmp_path) as server, LiveClient(str(server.address), tmp_path) as client:
        assert heard(server, client)
    secret.write_text(text[:-9])
    with pytest.raises(UserError, match="no valid key"):
        server_on(keys=tmp_path)
