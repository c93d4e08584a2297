"""CURVE keys, which let telemetry and control leave this host."""

import os
import re
from pathlib import Path

import zmq
from zmq.utils import z85

from testbed.config.live import Address
from testbed.datafiles.text import decode_text
from testbed.errors import UserError

_KEY_LINE = re.compile(rf'(public|secret)-key\s*=\s*"([{re.escape(z85.Z85CHARS.decode())}]{{40}})"')
_MAX_FILE_BYTES = 2**16


def make_keys(folder: Path, force: bool = False) -> None:
    """A pair for the receiver and a pair for its clients, as ZeroMQ certificates."""
    paths = [
        folder / f"{role}.key{part}" for role in ("server", "client") for part in ("", "_secret")
    ]
    if not force and (existing := [path for path in paths if os.path.lexists(path)]):
        raise UserError(f"{existing[0]} exists. Choose another folder, or replace it with --force.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for public_path, secret_path in zip(paths[::2], paths[1::2], strict=True):
        public, secret = (key.decode() for key in zmq.curve_keypair())
        text = f'curve\n    public-key = "{public}"\n'
        _write(public_path, text, 0o644)
        _write(secret_path, f'{text}    secret-key = "{secret}"\n', 0o600)


def _write(path: Path, text: str, mode: int) -> None:
    path.unlink(missing_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)


def keys_for(address: Address, keys: str | Path | None) -> Path | None:
    if keys:
        return Path(keys).expanduser()
    if not address.is_loopback:
        raise UserError(
            f"{address} is not on this host's loopback, and control sets transmit power, so it "
            "needs keys. Make them with `uwofdm keys FOLDER` and give --keys FOLDER."
        )
    return None


def secure_server(socket: zmq.Socket, folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _read(folder / "server.key_secret")
    socket.curve_server = True


def secure_client(socket: zmq.Socket, folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _read(folder / "client.key_secret")
    socket.curve_serverkey = _read(folder / "server.key")[0]


class AuthorisedClients:
    """The public keys in the folder's client*.key files, in the form that pyzmq asks."""

    def __init__(self, folder: Path) -> None:
        paths = sorted(folder.glob("client*.key")) or [folder / "client.key"]
        self._keys = {_read(path)[0] for path in paths}

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def _read(path: Path) -> tuple[bytes, bytes]:
    """The public key, and the secret one if this kind of file has it."""
    advice = "Make keys with `uwofdm keys FOLDER`, or copy them from the receiver's host."
    if not path.is_file():
        raise UserError(f"{path} is missing. {advice}")
    with path.open("rb") as file:
        keys = dict(_KEY_LINE.findall(decode_text(file.read(_MAX_FILE_BYTES))))
    if "public" not in keys or (path.suffix == ".key_secret" and "secret" not in keys):
        raise UserError(f"{path} holds no valid key. {advice}")
    return keys["public"].encode(), keys.get("secret", "").encode()
