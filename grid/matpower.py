"""Reading MATPOWER's `.m` case files."""

import re
from pathlib import Path

from tieline.grid.case import Case
from tieline.grid.errors import InputError
from tieline.grid.matlab.evaluator import Struct, evaluate
from tieline.grid.matlab.parser import parse
from tieline.grid.matlab.syntax import MatlabError
from tieline.grid.tables import case_from_tables
from tieline.grid.text import read_text
from tieline.grid.unmodelled import unmodelled_toggle

_SIGN_OF_A_CASE = re.compile(r"baseMVA|\.bus\s*=|function\s+mpc\b")
_NOT_A_CASE = (
    "this is not a MATPOWER case. Give a .m file that sets mpc.baseMVA, bus, gen, branch and gencost."
)
_QUOTED_LENGTH = 100


def read_case(path: Path) -> Case:
    """A checked case from a version 2 file. Like a MATLAB function, it takes its name from the file."""
    return case_from_tables(_read_struct(path), name=path.stem, source=str(path))


def _read_struct(path: Path) -> Struct:
    text = read_text(path)
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Give a MATPOWER case file.")
    try:
        program = parse(text)
        variables = evaluate(program)
    except MatlabError as error:
        raise InputError(_explain(error, path, text)) from None
    if len(program.outputs) > 1:
        raise InputError(
            f"{path}: this function returns separate tables, as version 1 cases do, and only version 2 "
            "is read. Convert it with MATPOWER's savecase."
        )
    struct = variables.get(program.outputs[0] if program.outputs else "mpc")
    if not isinstance(struct, dict):
        raise InputError(f"{path}: {_NOT_A_CASE}")
    return struct


def _explain(error: MatlabError, path: Path, text: str) -> str:
    if not _SIGN_OF_A_CASE.search(text):
        return f"{path}: {_NOT_A_CASE}"
    statement = " ".join(text.split("\n", error.line)[error.line - 1][:_QUOTED_LENGTH].split())
    cause = unmodelled_toggle(statement) or error.cause
    printable = "".join(character if character.isprintable() else "?" for character in statement)
    return f"{path}, line {error.line}: {cause}\n    {printable}".rstrip()
