"""Reading the user's text files, whatever their encoding and line endings."""

import unicodedata
from codecs import BOM_UTF8
from pathlib import Path

from tieline.files.errors import InputError

MAX_FILE_MB = 128  # the largest public cases have 27 MB

BINARY_FILE = "this is a binary file. Save or export it as plain text."

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]


def read_text(path: Path, limit_mb: int = MAX_FILE_MB) -> str:
    """The file's text, with every line ending as a newline and no byte-order mark."""
    return text_of(read_bytes(path, limit_mb), path)


def text_of(content: bytes, path: Path) -> str:
    text = decode(content)
    if "\0" in text:
        raise InputError(f"{path}: {BINARY_FILE}")
    text = text.removesuffix("\x1a")  # how DOS editors end a file
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_bytes(path: Path, limit_mb: int = MAX_FILE_MB) -> bytes:
    limit = limit_mb * 2**20
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        with path.open("rb") as file:
            size = path.stat().st_size  # which is 0 for a pipe
            content = b"" if size > limit else file.read(size + 1 if size else limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the spelling and the folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and access.") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{path}: larger than the limit of {limit_mb} MB. Is this the right file?")
    return content


def decode(content: bytes) -> str:
    """Only UTF-16 and UTF-32 need detection. They have zero bytes in every ASCII character."""
    if b"\0" in content:
        from charset_normalizer import from_bytes

        # By default it would refuse text that does not look like prose.
        match = from_bytes(content, cp_isolation=_WIDE_ENCODINGS, threshold=1).best()
        if match and (match.bom or content.count(0) > len(content) / 4):
            return str(match)
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Code pages differ only outside ASCII, that is in names and comments, so a wrong guess is harmless.
        return content.removeprefix(BOM_UTF8).decode("cp1252", errors="replace")


def label_key(label: str) -> str:
    """Labels that differ only in letter case, spaces, Unicode form or a final full stop have the same key."""
    if not label.isascii():
        visible = (each for each in label if unicodedata.category(each) != "Cf")
        label = unicodedata.normalize("NFKC", "".join(visible))
    return "".join(label.casefold().split()).removesuffix(".")


def sentence(text: str) -> str:
    """The text with a capital first letter, if it begins with the word "area". A name stays as it is."""
    return text[0].upper() + text[1:] if text.startswith("area ") else text
