"""A party's keys on disk: its own pair, and in `peers/` the public keys of those that it talks to."""

import logging
import os
import sys
from collections.abc import Iterable
from pathlib import Path

import tomli_w

from tieline.broker.study import Study
from tieline.files.atomic import write_atomically
from tieline.files.errors import InputError
from tieline.files.toml_file import read_toml
from tieline.protocol.transport.address import Address
from tieline.protocol.transport.keys import AgentKeys, BrokerKeys, KeyPair, is_key
from tieline.results.file_names import (
    BROKER_FOLDER,
    PEERS_FOLDER,
    PUBLIC_KEY_FILE,
    SECRET_KEY_FILE,
    party_folder,
)

_VERSION = 1
_OWNER_ONLY = 0o600

_log = logging.getLogger(__name__)


def make_keys(folder: Path, party: str) -> KeyPair:
    pair = KeyPair.new()
    write_atomically(folder / SECRET_KEY_FILE, _key_text("secret", pair.secret), _OWNER_ONLY)
    write_atomically(folder / PUBLIC_KEY_FILE, public_key_text(pair.public, party))
    return pair


def make_study_keys(study: Path, areas: Iterable[int]) -> None:
    broker = public_key_text(make_keys(study / BROKER_FOLDER, "broker").public, "broker")
    for area in areas:
        folder, party = party_folder(study, area), f"area {area}"
        public = public_key_text(make_keys(folder, party).public, party)
        write_atomically(peer_file(folder, "broker"), broker)
        # Written last, because `write_study` takes the last area's file to mean that all keys exist.
        write_atomically(peer_file(study / BROKER_FOLDER, area), public)


def broker_keys(folder: Path, study: Study, address: Address, insecure: bool) -> BrokerKeys | None:
    if (own := _own_keys(folder, address, insecure)) is None:
        return None
    allowed: dict[str, int] = {}
    for area in study.areas:
        if allowed.setdefault(key := _peer_key(folder, area, study.title(area)), area) != area:
            raise InputError(
                f"{peer_file(folder, area)}: {study.title(allowed[key])} has the same key. Each area needs "
                "its own."
            )
    return BrokerKeys(own, allowed)


def agent_keys(folder: Path, address: Address, insecure: bool) -> AgentKeys | None:
    own = _own_keys(folder, address, insecure)
    return None if own is None else AgentKeys(own, _peer_key(folder, "broker", "the broker"))


def _own_keys(folder: Path, address: Address, insecure: bool) -> KeyPair | None:
    path = folder / SECRET_KEY_FILE
    if not os.path.lexists(path):
        if (folder / PEERS_FOLDER).is_dir():  # the peers expect encryption, so never connect without it
            raise InputError(f"{path}: no such file. Make one with `tieline keygen`, and share public.key.")
        if not (address.is_loopback or insecure):
            raise InputError(
                f"{folder} has no keys, so anyone who can reach {address} could read the messages or "
                "join the run. Make keys with `tieline keygen`, or accept that with --insecure."
            )
        return None
    pair = KeyPair(_read_key(path, "secret")[0])
    # Unpacking an archive can loosen the permissions. On Windows the mode does not tell who can read a file.
    if sys.platform != "win32" and path.stat().st_mode & 0o077:
        try:
            path.chmod(_OWNER_ONLY)
        except OSError:
            raise InputError(f"{path}: others can read this secret key. Run chmod 600 on it.") from None
        _log.warning("%s was readable by others, and no longer is.", path)
    return pair


def peer_file(folder: Path, peer: int | str) -> Path:
    """The peer is an area's number, or "broker"."""
    return folder / PEERS_FOLDER / f"{party_folder(folder, peer).name}.key"


def public_key_text(key: str, party: str) -> str:
    return _key_text("public", key) + tomli_w.dumps({"party": party})


def read_public_key(path: Path) -> tuple[str, str]:
    """The key, and the party that the file says it belongs to."""
    return _read_key(path, "public")


def _peer_key(folder: Path, peer: int | str, title: str) -> str:
    if not (path := peer_file(folder, peer)).exists():
        raise InputError(
            f"{path}: no such file. Take in the {PUBLIC_KEY_FILE} of {title} with `tieline trust`, or copy "
            "it there."
        )
    return read_public_key(path)[0]


def _key_text(half: str, key: str) -> str:
    # Z85 has neither quotes nor backslashes.
    return f'format = "tieline-{half}-key"\nversion = {_VERSION}\nkey = "{key}"\n'


def _read_key(path: Path, half: str) -> tuple[str, str]:
    top = read_toml(path, f"tieline-{half}-key", _VERSION, ["key", "party"])
    if not is_key(key := top.text("key")):
        raise top.error("key", "is not a CURVE key, which is 40 characters of Z85.")
    return key, top.text("party", "")
