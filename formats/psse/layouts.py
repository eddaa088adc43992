"""The sections of a RAW file, and the leading fields of their records, under the names in PSS/E's manual."""

from functools import cache
from typing import NamedTuple

VERSIONS = range(30, 37)

# The sections in the file's order. Each pattern matches the section's name in a "BEGIN ... DATA" comment.
SECTIONS = {
    "bus": "BUS",
    "load": "LOAD(?! TYPE)",
    "fixed shunt": "FIXED",
    "voltage droop control": "VOLTAGE DROOP",
    "generator": "GENERATOR",
    "rating set": "SWITCHING DEVICE RATING",
    "branch": "BRANCH|NON.?TRANSFORMER",
    "switching device": "SYSTEM SWITCH",
    "transformer": "TRANSFORMER(?! IMP)",
    "area": "AREA",
    "two-terminal DC line": "TWO.TERM",
    "VSC DC line": "VSC|VOLTAGE SOURCE",
    "impedance correction": "(TRANSFORMER )?IMP",
    "multi-terminal DC line": "MULTI.TERM",
    "multi-section line": "MULTI.SECTION",
    "zone": "ZONE",
    "inter-area transfer": "INTER.?AREA",
    "owner": "OWNER",
    "FACTS device": "FACTS",
    "switched shunt": "SWITCHED",
    "GNE device": "GNE",
    "induction machine": "INDUCTION",
    "load type": "LOAD TYPE",
    "interface": "INTERFACE(?! EL)",
    "interface element": "INTERFACE EL",
    "substation": "SUBSTATION",
}
_FIRST_VERSION = {"fixed shunt": 31, "switching device": 34, "voltage droop control": 36, "rating set": 36}
_ONLY_IF_ANNOUNCED = ("load type", "interface", "interface element")


class Field(NamedTuple):
    position: int
    name: str
    default: str | None  # None if the field is required


TEXTS = frozenset({"NAME", "ID", "CKT", "RSETNAM", "EQUIPMENT"})
BUS_FIELDS = frozenset({"I", "J", "K"})
# The values that each field of whole numbers may have.
WHOLE_NUMBERS = {
    **dict.fromkeys(BUS_FIELDS, range(10**9)),
    **dict.fromkeys(("IC", "STATUS", "ZCOD"), range(2)),
    "IDE": range(1, 5),
    "STAT": range(5),
    "CW": range(1, 4),
    "CZ": range(1, 4),
    "CM": range(1, 3),
    "MDC": range(3),
    "TYPE": range(3),
    **dict.fromkeys(("AREA", "ZONE", "NUMBER", "NCONV", "NDCBS", "NDCLN"), range(10**6)),
}

_RATINGS = "RATEA=0 RATEB=0 RATEC=0"
_LOAD = "I ID=1 STATUS=1 2 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0"
_OUTPUT = "I ID=1 PG=0 QG=0 QT=9999 QB=-9999 VS=1"
_MACHINE = "MBASE=0 5 STATUS=1 1 PT=9999 PB=-9999"
_LINE_ENDS = "GI=0 BI=0 GJ=0 BJ=0 STATUS=1"
_NAMED_LINE = f"I J CKT=1 R=0 X B=0 NAME= {_RATINGS} 9 {_LINE_ENDS}"
_TRANSFORMER = "I J K=0 CKT=1 CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 1 NAME= STAT=1"
_WINDING = f"WINDV=0 NOMV=0 ANG=0 {_RATINGS}"

# Each layout is listed under the first RAW version that uses it. NAME=x is a field with the default x, and a
# number skips that many fields. For a winding's SBASE, and for MBASE, WINDV, NVHI and EVHI, 0 means
# "not given": the reader works out the default later.
_LAYOUTS = {
    "header": {30: "IC=0 SBASE=100 REV=0 XFRRAT=0"},
    "bus": {
        30: "I NAME= BASKV=0 IDE=1 GL=0 BL=0 AREA=1 ZONE=1 VM=1 VA=0",
        31: "I NAME= BASKV=0 IDE=1 AREA=1 ZONE=1 1 VM=1 VA=0 NVHI=0 NVLO=0.9 EVHI=0 EVLO=0.9",
    },
    "load": {30: _LOAD, 34: f"{_LOAD} 3 DGENP=0 DGENQ=0 DGENM=0"},
    "fixed shunt": {30: "I ID=1 STATUS=1 GL=0 BL=0"},
    "generator": {
        30: f"{_OUTPUT} 1 {_MACHINE} 8 WMOD=0 WPF=1",
        35: f"{_OUTPUT} 2 {_MACHINE} 9 WMOD=0 WPF=1",
        36: f"{_OUTPUT} 2 {_MACHINE} 9 WMOD=0 WPF=1 1 NAME=",
    },
    "rating set": {30: f"NAME 1 {_RATINGS}"},
    "branch": {
        30: f"I J CKT=1 R=0 X B=0 {_RATINGS} {_LINE_ENDS}",
        34: _NAMED_LINE,
        36: f"{_NAMED_LINE} BP=0",
    },
    "switching device": {
        30: f"I J CKT=1 X=0.0001 {_RATINGS} 9 STAT=1 3 NAME=",
        36: "I J CKT=1 X=0.0001 RSETNAM= STAT=1 3 NAME=",
    },
    "transformer": {30: _TRANSFORMER, 34: f"{_TRANSFORMER} 9 ZCOD=0"},
    "two-winding impedance": {30: "R1-2=0 X1-2 SBASE1-2=0"},
    "three-winding impedance": {
        30: "R1-2=0 X1-2 SBASE1-2=0 R2-3=0 X2-3 SBASE2-3=0 R3-1=0 X3-1 SBASE3-1=0 VMSTAR=1 ANSTAR=0"
    },
    "winding": {
        30: f"{_WINDING} COD=0 6 TAB=0",
        34: f"{_WINDING} 9 COD=0 6 TAB=0",
        35: f"{_WINDING} 9 COD=0 7 TAB=0",
    },
    "area": {30: "NUMBER 1 PDES=0 1 NAME="},
    "two-terminal DC line": {30: "NAME MDC=0 RDC SETVL VSCHD 1 RCOMP=0"},
    "converter": {30: "I NB ANMX ANMN RC XC 10 XCAP=0", 35: "I NB ANMX ANMN RC XC 11 XCAP=0"},
    "VSC DC line": {30: "NAME STATUS=1 RDC"},
    "VSC converter": {
        30: "I TYPE MODE=1 DCSET ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0 IMAX=0 1 MAXQ=9999 MINQ=-9999"
    },
    "impedance correction": {30: "NUMBER"},
    "correction point": {30: "T=0 Re(F)=0 Im(F)=0"},
    "multi-terminal DC line": {30: "NAME NCONV NDCBS NDCLN MDC=0"},
    "FACTS device": {30: "NAME I J=0 MODE=1 2 VSET=1 SHMX=9999"},
    "switched shunt": {
        30: "I MODSW=1 5 BINIT=0",
        32: "I MODSW=1 1 STATUS=1 5 BINIT=0",
        35: "I ID=1 MODSW=1 1 STATUS=1 6 BINIT=0",
    },
    "GNE device": {30: "NAME"},
    "induction machine": {30: "I ID=1 STATUS=1"},
    "interface": {30: "NAME"},
    "node": {30: "NODE 2 STATUS=1"},
    "node switch": {30: "NODE FAR_NODE 3 STAT=1"},
    "terminal": {30: "I NODE EQUIPMENT ID=1"},
    "branch terminal": {30: "I NODE EQUIPMENT J CKT=1"},
    "winding terminal": {30: "I NODE EQUIPMENT J K CKT=1"},
}


def section_after(section: str, version: int) -> str:
    """The section that follows, unless a comment announces another. The last is followed by itself."""
    order = list(SECTIONS)
    if version == 30:
        order.remove("switched shunt")
        order.insert(order.index("impedance correction"), "switched shunt")
    for name in order[order.index(section) + 1 :]:
        if version >= _FIRST_VERSION.get(name, 0) and name not in _ONLY_IF_ANNOUNCED:
            return name
    return section


@cache
def fields_of(kind: str, version: int) -> tuple[Field, ...]:
    """The fields that are read from a line of this kind. There are none if it has no effect on an OPF."""
    layouts = _LAYOUTS.get(kind, {VERSIONS[0]: ""})
    fields, position = [], 0
    for word in layouts[max(first for first in layouts if first <= version)].split():
        name, has_default, default = word.partition("=")
        if not word.isdigit():
            fields.append(Field(position, name, default if has_default else None))
        position += int(word) if word.isdigit() else 1
    return tuple(fields)
