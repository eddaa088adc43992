"""The folder that one party writes for itself, with keys that no one else has seen."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from tieline.files.atomic import write_atomically
from tieline.files.errors import InputError
from tieline.files.locks import require_unlocked
from tieline.files.text import label_key
from tieline.results import file_names as files
from tieline.results.ownership import is_own, require_replaceable
from tieline.runs.folders.area_folder import AreaInputs, read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder
from tieline.runs.folders.key_files import make_keys, peer_file, public_key_text, read_public_key
from tieline.runs.folders.out_folder import claimed

_KEPT = (*files.KEY_FILES, files.STATE_FILE)  # from one day to the next


def write_party(folder: Path, texts: Mapping[str, str], fresh: bool, *, with_keys: bool) -> bool:
    """Return whether new keys were made. With `fresh`, the folder's earlier inputs and results go."""
    with claimed(folder):
        require_replaceable(folder, [*texts, *files.PARTY_OUTPUT_FILES, *files.KEY_FILES])
        names = [name for name in (*files.PARTY_FILES, files.REPORT_FILE) if name not in _KEPT]
        earlier = [name for name in names if is_own(folder / name)]
        has_keys = (folder / files.SECRET_KEY_FILE).exists()
        if {files.AREA_FILE, files.BROKER_FILE} <= {*earlier, *texts}:
            raise InputError(f"{folder} is another party's folder. Give each party its own.")
        if earlier and not fresh:
            raise InputError(
                f"{folder} already holds a party's inputs. Choose another folder, or add --fresh to replace "
                "them and any result. The keys stay."
            )
        if has_keys and not with_keys:
            raise InputError(f"{folder} has keys. Leave out --no-keys, or choose another folder.")
        require_unlocked(folder / files.JOURNAL_FILE)
        for name in earlier:
            (folder / name).unlink()
        for name, text in texts.items():
            write_atomically(folder / name, text)
        if with_keys and not has_keys:
            make_keys(folder, party_in(folder))
    return with_keys and not has_keys


def earlier_area(folder: Path) -> AreaInputs | None:
    """An area keeps its broker's address and its policy from one day to the next."""
    if not is_own(folder / files.AREA_FILE):
        return None
    try:
        return read_area_folder(folder)
    except InputError as error:
        raise InputError(
            f"{error}\nThat folder's policy would be lost. Mend it, or choose another folder."
        ) from None


def party_in(folder: Path) -> str:
    """What a public key calls its owner. It is empty if the folder does not say."""
    if (folder / files.BROKER_FILE).exists():
        return files.BROKER_FOLDER
    with suppress(InputError):
        inputs = read_area_folder(folder)
        return inputs.own_model.name if inputs.own_model else f"area {inputs.area}"
    return ""


def trust_keys(folder: Path, paths: Iterable[Path], fresh: bool) -> tuple[dict[str, str], list[str]]:
    """Store the peers' keys. Return them by party, and the parties whose keys are still missing."""
    peers = {files.BROKER_FOLDER: peer_file(folder, "broker")}
    if (folder / files.BROKER_FILE).exists():
        study = read_broker_folder(folder)[0]
        peers = {study.title(area): peer_file(folder, area) for area in study.areas}
    elif not (folder / files.AREA_FILE).exists():
        raise InputError(f"{folder} is no party's folder. Give your own, and then the peers' key files.")
    trusted: dict[str, str] = {}
    for path in (each / files.PUBLIC_KEY_FILE if each.is_dir() else each for each in paths):
        key, owner = read_public_key(path)
        party = next((name for name in peers if label_key(name) == label_key(owner)), None)
        if party is None:
            raise InputError(
                f"{path}: this is the key of {owner[:100] or 'a party that it does not name'}, and {folder} "
                f"talks only to {', '.join(peers)}."
            )
        if trusted.setdefault(party, key) != key:
            raise InputError(f"{path}: this is a second key for {party}. Give only one.")
        require_replaceable(peers[party].parent, [peers[party].name])
        if not fresh and os.path.lexists(peers[party]) and read_public_key(peers[party])[0] != key:
            raise InputError(f"{path}: {folder} has another key for {party}. Add --fresh to replace it.")
    for party, key in trusted.items():
        write_atomically(peers[party], public_key_text(key, party))
    return trusted, [party for party, path in peers.items() if not path.exists()]
