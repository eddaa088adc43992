"""The bus table of a net: its numbers, names, areas and voltage limits, and which buses are energised."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline.formats.pandapower.conversion import Network
from tieline.formats.pandapower.elements import Net, flags, labels, listed, numbers, table_of, texts
from tieline.grid.case import BusSection
from tieline.grid.elements import ISOLATED_BUS, PQ_BUS, PV_BUS, REFERENCE_BUS, Buses
from tieline.grid.table import Floats, Integers, Mask
from tieline.grid.topology import components

_INJECTING = ("load", "motor", "sgen", "storage", "ward", "xward", "ext_grid", "gen")


class NetBuses:
    """Each array has one entry for each row of `Network.bus`."""

    def __init__(self, net: Net, network: Network) -> None:
        self._net, self._network = net, network
        self._count = len(network.bus["number"])
        self._ends = network.branch["from_bus"].astype(int), network.branch["to_bus"].astype(int)
        index = net.bus.index.to_numpy()
        # Merged buses share a row, which takes the number, name and zone of the bus with the lowest index.
        by_index = np.argsort(index)
        self._leading = np.sort(by_index[np.unique(network.bus_rows[by_index], return_index=True)[1]])
        self._auxiliary = np.array(sorted(network.auxiliary_names), dtype=int)
        self._kept = np.append(network.bus_rows[self._leading], self._auxiliary)  # the case's rows
        self.number = np.zeros(self._count, dtype=np.int64)
        self.number[self._kept] = np.append(
            index[self._leading], int(index.max()) + 1 + np.arange(len(self._auxiliary))
        )
        self._is_in_service = np.ones(self._count, dtype=bool)
        self._is_in_service[network.bus_rows] = flags(net.bus, "in_service")
        self.is_closed: Mask = (network.branch["status"] > 0) & self._is_in_service[[*self._ends]].all(axis=0)
        self._zone, self.area_names = _zone_numbers(texts(net.bus, "zone"))
        self.problems: list[str] = []
        self.warnings = list(self._fused())

    def rows(self, kind: str, column: str = "bus") -> Integers:
        """The row of each element's bus."""
        rows: Integers = self._network.bus_rows[self._net.bus.index.get_indexer(self._net[kind][column])]
        return rows

    def table(self, loads: dict[str, Floats]) -> Buses:
        net, network, area = self._net, self._network, self._areas()
        va_deg, is_on = np.zeros(self._count), flags(net.ext_grid, "in_service")
        va_deg[self.rows("ext_grid")[is_on]] = numbers(net.ext_grid, "va_degree")[is_on]
        kind = self._kinds(loads["pd_mw"] + loads["ip_mw"] + loads["yp_mw"])
        own = {"number": self.number, "kind": kind, "area": area, "zone": area, "va_deg": va_deg}
        columns: dict[str, Any] = {**network.bus, **own, **loads, **self._voltage_limits()}
        columns["is_star_point"] = np.isin(np.arange(self._count), network.star_rows)
        given = texts(net.bus, "name")
        names = [given[position] for position in self._leading]
        names += [network.auxiliary_names[row] for row in self._auxiliary.tolist()]
        return table_of(Buses, names, {name: values[self._kept] for name, values in columns.items()})

    def sections(self) -> dict[int, BusSection]:
        """The buses that closed switches join to others, by their index."""
        net, rows = self._net, self._network.bus_rows
        is_joined = np.bincount(rows)[rows] > 1
        if not is_joined.any():
            return {}
        ends = [(kind, "bus") for kind in _INJECTING] + [("dcline", "from_bus"), ("dcline", "to_bus")]
        injecting = {bus for kind, end in ends for bus in net[kind][end][flags(net[kind], "in_service")]}
        joined = net.bus[is_joined]
        found = zip(joined.index, self.number[rows[is_joined]].tolist(), texts(joined, "name"), strict=True)
        return {index: BusSection(bus, name, index in injecting) for index, bus, name in found}

    def _fused(self) -> Iterator[str]:
        pairs = zip(self._net.bus.index, self.number[self._network.bus_rows], strict=True)
        if fused := [f"bus {index} into bus {number}" for index, number in pairs if index != number]:
            yield f"Buses that closed switches join are merged under their lowest index: {listed(fused)}."

    def _areas(self) -> Integers:
        area = np.full(self._count, -1)
        area[self._network.bus_rows[self._leading]] = self._zone[self._leading]
        # An added bus takes the area at the other end of its first branch. That end may be an added bus too,
        # so the loop makes two passes.
        ends = np.column_stack(self._ends)
        links = ends[np.isin(ends, self._auxiliary).any(axis=1)].tolist()
        for one, other in 2 * links:
            if min(area[one], area[other]) < 0:
                area[[one, other]] = max(area[one], area[other])
        return np.where(area < 0, self._zone.min(), area)

    def _kinds(self, load_mw: Floats) -> Integers:
        """Bus types. As in runopp, an island has one reference bus, or is left out if no slack feeds it."""
        net, kind = self._net, np.full(self._count, PQ_BUS, dtype=np.int64)
        running, ext_grids = flags(net.gen, "in_service"), self.rows("ext_grid")
        ext_grids = ext_grids[flags(net.ext_grid, "in_service")]
        xwards = self._network.xward_rows[flags(net.xward, "in_service")]
        kind[np.concatenate([ext_grids, self.rows("gen")[running], xwards])] = PV_BUS
        slacks = np.append(ext_grids, self.rows("gen")[running & flags(net.gen, "slack")])
        slacks = slacks[self._is_in_service[slacks]]
        links = np.array(self._ends)[:, self.is_closed]
        island = components(self._count, *links)
        kind[slacks[np.unique(island[slacks], return_index=True)[1]]] = REFERENCE_BUS
        dc_links = np.array([self.rows("dcline", "from_bus"), self.rows("dcline", "to_bus")])
        is_flowing = flags(net.dcline, "in_service") & self._is_in_service[dc_links].all(axis=0)
        system = components(self._count, *np.hstack([links, dc_links[:, is_flowing]]))
        is_live = self._is_in_service & (np.isin(system, system[slacks]) | (len(slacks) == 0))
        is_cut_off = self._is_in_service & ~is_live
        if names := labels("bus", net.bus[is_cut_off[self._network.bus_rows]]):
            self.warnings.append(
                f"{listed(names)}: not connected to an ext_grid or a slack gen. As in pandapower, "
                f"such buses are left out, here with {load_mw[is_cut_off].sum():g} MW of load."
            )
        return np.where(is_live, kind, ISOLATED_BUS)

    def _voltage_limits(self) -> dict[str, Floats]:
        """Each row's tightest limits among its buses and gens, or the set point of a unit that fixes Vm."""
        net, converted = self._net, self._network.bus
        lower, upper = np.nan_to_num(converted["vmin_pu"]), np.nan_to_num(converted["vmax_pu"], nan=2)
        running = flags(net.gen, "in_service")
        for table, rows in ((net.bus, self._network.bus_rows), (net.gen[running], self.rows("gen")[running])):
            np.fmax.at(lower, rows, numbers(table, "min_vm_pu"))
            np.fmin.at(upper, rows, numbers(table, "max_vm_pu"))
        held: dict[int, tuple[str, float]] = {}
        for kind in ("ext_grid", "gen"):
            holds = flags(net[kind], "in_service") & ~flags(net[kind], "controllable", default=kind == "gen")
            units = net[kind][holds]
            for row, name, vm_pu in zip(
                self.rows(kind)[holds], labels(kind, units), units.vm_pu, strict=True
            ):
                first, set_point = held.setdefault(row, (name, vm_pu))
                lower[row] = upper[row] = set_point
                if not np.isclose(vm_pu, set_point):
                    self.problems.append(
                        f"{first} and {name} hold one bus at different voltages. "
                        "Give them the same vm_pu, or make one controllable."
                    )
        limits = {"vmin_pu": lower, "vmax_pu": upper}
        for side, tightest in (("min", np.fmax), ("max", np.fmin)):
            after = self._limits_after_outage(side, tightest)
            after[list(held)] = np.nan
            limits[f"emergency_v{side}_pu"] = np.where(after == limits[f"v{side}_pu"], np.nan, after)
        return limits

    def _limits_after_outage(self, side: str, tightest: np.ufunc) -> Floats:
        """The lower ("min") or upper ("max") limits where a bus has its own for that case, and else NaN."""
        net, network, after = self._net, self._network, np.full(self._count, np.nan)
        normal, emergency = f"{side}_vm_pu", f"{side}_vm_nminus1_pu"
        if emergency not in net.bus:
            return after
        tightest.at(after, network.bus_rows, numbers(net.bus, emergency, numbers(net.bus, normal)))
        after[network.star_rows] = after[self.rows("trafo3w", "hv_bus")]
        after[network.xward_rows] = after[self.rows("xward")]
        running = flags(net.gen, "in_service")
        tightest.at(after, self.rows("gen")[running], numbers(net.gen, normal)[running])
        return after


def _zone_numbers(zones: list[str]) -> tuple[Integers, dict[int, str]]:
    """Each bus's area, and the areas' names. Numeric zones keep their number, and named zones follow."""
    number = {zone: int(float(zone)) for zone in set(zones) if re.fullmatch(r"[0-9]{1,15}(\.0)?", zone)}
    named = sorted(set(zones) - number.keys(), key=lambda zone: (not zone, zone))
    first = max(number.values(), default=0) + 1
    number |= {zone: first + position for position, zone in enumerate(named)}
    names = {number[zone]: zone or "no zone" for zone in named if any(zones)}
    return np.array([number[zone] for zone in zones], dtype=np.int64), names
