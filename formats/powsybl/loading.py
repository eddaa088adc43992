"""Loads the documents into pypowsybl, and gives access to the rows of its DataFrames."""

import json
import logging
import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from io import BytesIO
from typing import Any

from tieline.files.errors import InputError, require_extra
from tieline.formats.powsybl.cim import Cim
from tieline.formats.powsybl.documents import INVERTER, WHOLE_MODELS, Document
from tieline.grid.labels import first_few

Row = dict[str, Any]

BASE_MVA = 100.0  # these formats are in physical units, and give no MVA base
_UNLIMITED = 1e9  # pypowsybl gives the largest float for a limit that is not set
_NAMES_SHOWN = 5

_FILE_NAMES = {"XIIDM": "case.xiidm", "JIIDM": "case.jiidm", "UCTE": "case.uct"}
_CGMES_OPTIONS = {"iidm.import.cgmes.convert-sv-injections": "false"}  # they are an earlier solver's mismatch
_EXPORT_OPTIONS = {
    "iidm.export.xml.version": "1.15",
    "iidm.export.xml.iidm-version-incompatibility-behavior": "LOG_ERROR",
}
_LOAD_MODELS = ("zipModel", "exponentialModel", "LoadResponseCharacteristic")
_JAVA_NOISE = re.compile(r"(\w+\.)+\w+(Exception|Error):?|Stack trace is imprecise.*")
_INVERTER_TAG = re.compile(rf"(?<=[</:]){INVERTER}(?=[\s/>])")


def _terminals(*sides: str) -> str:
    return " ".join(f"voltage_level{side}_id bus{side}_id bus_breaker_bus{side}_id" for side in sides)


def _windings(*sides: str) -> str:
    at_tap = (f"{part}{side}_at_current_tap" for side in sides for part in "rxgb")
    return " ".join([*at_tap, *(f"rho{side} alpha{side}" for side in sides)])


# The columns that are read from the tables of equipment with terminals.
_EQUIPMENT = {
    "lines": f"name r x g1 b1 g2 b2 {_terminals(*'12')}",
    "2_windings_transformers": f"name {_windings('')} {_terminals(*'12')}",
    "3_windings_transformers": f"name rated_u0 {_windings(*'123')} {_terminals(*'123')}",
    "boundary_lines": f"name r x g b p0 q0 paired pairing_key {_terminals('')}",
    "loads": f"name p0 q0 fictitious {_terminals('')}",
    "generators": "name target_p min_p max_p min_q max_q rated_s reactive_limits_kind regulated_bus_id "
    + _terminals(""),
    "batteries": f"name target_p min_q max_q {_terminals('')}",
    "shunt_compensators": f"name g b target_deadband {_terminals('')}",
    "static_var_compensators": f"name b_min b_max regulating regulated_bus_id {_terminals('')}",
    "vsc_converter_stations": f"name loss_factor min_q max_q hvdc_line_id regulated_bus_id {_terminals('')}",
    "lcc_converter_stations": f"name loss_factor power_factor {_terminals('')}",
}
# A table that is not listed is read whole.
_COLUMNS = _EQUIPMENT | {
    "tie_lines": "name boundary_line1_id boundary_line2_id",
    "switches": "open",
    "loading_limits": "value selected fictitious",
    "ratio_tap_changers": "regulating",
    "phase_tap_changers": "regulating",
    "busbar_sections": "name bus_id",
    "buses": "name voltage_level_id v_mag fictitious_p0 fictitious_q0",
    "bus_breaker_view_buses": "name voltage_level_id bus_id",
    "voltage_levels": "name substation_id nominal_v low_voltage_limit high_voltage_limit topology_kind",
    "substations": "country",
}


class Network:
    """A pypowsybl network, and the warnings that arise while it is converted."""

    def __init__(self, documents: Sequence[Document], source: str) -> None:
        self.source = source
        self.format = documents[0].kind if documents[0].kind in WHOLE_MODELS else "CGMES"
        equipment_first = sorted(documents, key=lambda document: document.kind != "EQ")
        self.cim = Cim(each for document in equipment_first for each in document.objects)
        self.has_load_models = any(word in document.text for document in documents for word in _LOAD_MODELS)
        self.out_of_service: set[str] = set()  # equipment whose terminals pypowsybl shows as connected
        self._rows: dict[str, list[Row]] = {}
        self._properties: dict[str, dict[str, str]] = {}
        self._warned: dict[str, list[str]] = defaultdict(list)
        with _silenced():
            self._library = require_extra("pypowsybl", "cgmes", f"{source}: reading {self.format}")
        with self._errors_reported():
            loader = self._library.network
            if self.format == "CGMES":
                self._network = loader.load_from_binary_buffers([_zipped(documents)], _CGMES_OPTIONS)
            else:
                self._network = loader.load_from_string(_FILE_NAMES[self.format], documents[0].text)

    def rows(self, table: str, *required: str) -> list[Row]:
        """The rows of pypowsybl's `get_TABLE()`, sorted by id. The `required` columns must hold numbers."""
        if table not in self._rows:
            options: Row = (
                {"attributes": _COLUMNS[table].split()} if table in _COLUMNS else {"all_attributes": True}
            )
            if table == "loading_limits":
                options["show_inactive_sets"] = True
            with self._errors_reported():
                frame = getattr(self._network, f"get_{table}")(**options)
            rows = frame.reset_index().to_dict("records")
            if "id" in frame.index.names:
                rows.sort(key=lambda row: natural_order(row["id"]))
            self._rows[table] = rows
        for row in self._rows[table] if required else ():
            self.require(row, *required)
        return self._rows[table]

    def equipment(self) -> Iterator[Row]:
        for table in _EQUIPMENT:
            yield from self.rows(table)

    def converter_stations(self) -> list[Row]:
        return [
            *self.rows("lcc_converter_stations", "loss_factor", "power_factor"),
            *self.rows("vsc_converter_stations", "loss_factor"),
        ]

    def open_switches(self, ids: list[str]) -> None:
        with self._errors_reported():
            self._network.update_switches(id=ids, open=[True] * len(ids))
        self._rows.clear()

    def extension(self, name: str) -> dict[str, Row]:
        with self._errors_reported():
            return dict(self._network.get_extensions(name).to_dict("index"))

    def properties(self, key: str) -> dict[str, str]:
        """The values of one property, by the id of the element that has it."""
        if key not in self._properties:
            frame = self._all_properties
            self._properties[key] = frame["value"][frame["key"] == key].to_dict()
        return self._properties[key]

    @cached_property
    def _all_properties(self) -> Any:
        with self._errors_reported():
            return self._network.get_elements_properties()

    def cim_class(self, row: Row) -> str:
        """Also known in an XIIDM or JIIDM file that PowSyBl converted from CGMES."""
        if self.format == "CGMES":
            return self.cim[row["id"]].kind
        return self.properties("CGMES.originalClass").get(row["id"], "")

    def details(self, row: Row) -> Row:
        """An injection in JIIDM 1.15, for what pypowsybl's tables lack or rename."""
        return self._exported[row["id"]]

    @cached_property
    def _exported(self) -> dict[str, Row]:
        injections = {}

        def noted(element: Row) -> Row:
            if "id" in element and element.keys() & {
                "loadType",
                "energySource",
                "generationVoltageRegulationOn",
                "lossFactor",
                "regulationMode",
                "targetQ",
            }:
                injections[element["id"]] = element
            return element

        with self._errors_reported():
            json.loads(self._network.save_to_string("JIIDM", _EXPORT_OPTIONS), object_hook=noted)
        return defaultdict(dict, injections)

    def held_q(self, generator: Row) -> float | None:
        """Its target Q, or None if it regulates a voltage."""
        details = self.details(generator)
        if details.get("voltageRegulatorOn"):
            return None
        return float(generator["held_q"] if "held_q" in generator else details.get("targetQ", 0.0))

    def require(self, row: Row, *columns: str) -> None:
        for column in columns:
            if not math.isfinite(row[column]):
                raise InputError(
                    f"{self.source}: {label(row)} has no finite value for {column}. "
                    "Export the model with its steady-state values."
                )

    def warn(self, problem: str, name: str) -> None:
        """Record that `problem` affects this element. One warning lists all the elements for a problem."""
        self._warned[problem].append(name)

    @property
    def warnings(self) -> list[str]:
        return [f"{problem}: {listed(names)}." for problem, names in self._warned.items()]

    @contextmanager
    def _errors_reported(self) -> Iterator[None]:
        try:
            with _silenced():
                yield
        except self._library.PyPowsyblError as error:
            cause = " ".join(_JAVA_NOISE.sub("", str(error)).split())[:300]
            wanted = "complete, with its boundary set" if self.format == "CGMES" else "complete"
            raise InputError(
                f"{self.source}: pypowsybl cannot read this model ({cause or 'it gives no reason'}). "
                f"Check that it is {wanted}."
            ) from None


def label(row: Row) -> str:
    """Return `NAME [ID]`, or only the id if the element has no name. Names alone are not unique."""
    name = str(row.get("name") or "").strip()
    return str(row["id"]) if name in ("", row["id"]) else f"{name} [{row['id']}]"


def listed(names: Sequence[str]) -> str:
    return first_few(list(dict.fromkeys(names)), _NAMES_SHOWN)


def limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= _UNLIMITED else value


def natural_order(text: str) -> tuple[str, str]:
    """A sort key that puts B2 before B10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), text), text


def _zipped(documents: Sequence[Document]) -> BytesIO:
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for number, document in enumerate(documents):
            # pypowsybl skips an inverter. As an EnergySource, it gets a row that tells its bus.
            text = (
                _INVERTER_TAG.sub("EnergySource", document.text)
                if INVERTER in document.text
                else document.text
            )
            archive.writestr(f"model{number}_{document.kind}.xml", text)
    buffer.seek(0)
    return buffer


@contextmanager
def _silenced() -> Iterator[None]:
    logger = logging.getLogger("powsybl")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
