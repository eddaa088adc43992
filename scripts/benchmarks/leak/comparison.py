"""Run each kind of broker against real agents in this process, and compare its estimates with the truth."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import tieline
from benchmarks.judge import source_of
from benchmarks.leak.border import Border, Sample
from benchmarks.leak.brokers import UNIT_FACTOR, Transcript, samples_in, sweep_prices, transcripts
from benchmarks.leak.estimates import Estimate, from_samples, from_tie_flows
from benchmarks.record import Record
from benchmarks.specs import areas_of, name_of
from tieline.agents.area import Area
from tieline.agents.policy import NO_LIMITS, Policy
from tieline.files.errors import InputError
from tieline.grid.case import Case
from tieline.protocol.codec import decode, encode
from tieline.protocol.errors import PeerError
from tieline.protocol.journal import read_journal
from tieline.protocol.messages import Body, Message, Refusal
from tieline.results.file_names import BROKER_FOLDER, JOURNAL_FILE, party_folder
from tieline.runs.agent_run import AgentRun
from tieline.runs.folders.area_folder import AreaInputs, read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder

METHODS = ("admm", "newton")
FIGURES = ("Load", "Net load", "Capacity", "Cost curve")
TIGHT_CAP = 1.25  # times the final price
_SLICES = 200  # of each generator's range, in the true merit order


class Finding(NamedTuple):
    errors: dict[str, tuple[float, ...]]  # by broker: the relative error in each of FIGURES
    peak_price: float  # the highest border price of the honest run, in $/MWh
    final_price: float


def report_leaks(record: Record, specs: list[str]) -> None:
    findings: dict[str, list[Finding]] = {method: [] for method in METHODS}
    print(
        "Errors in %, as load/net load/capacity/cost curve. Prices are the highest at the border, in $/MWh."
    )
    for spec in specs:
        for method in METHODS:
            for area, figures in record.all_once(("leak", spec, method), measure_leaks(spec, method)):
                findings[method].append(found := Finding(*figures))
                errors = (
                    "{} {:.0f}/{:.0f}/{:.0f}/{:.0f}".format(name, *100 * np.array(each))
                    for name, each in found.errors.items()
                )
                prices = f"peak price {found.peak_price:.0f}, final {found.final_price:.0f}"
                print(f"{spec} {method} area {area}: {', '.join(errors)}; {prices}", flush=True)
    for method, found_all in findings.items():
        print(f"\n{method}, {len(found_all)} areas: median error in % (and the least)")
        print(f"{'Broker':14}" + "".join(figure.rjust(14) for figure in FIGURES))
        for name in found_all[0].errors:
            columns = 100 * np.array([found.errors[name] for found in found_all]).T
            print(
                f"{name:14}"
                + "".join(f"{np.median(each):.0f} ({each.min():.1f})".rjust(14) for each in columns)
            )
        ratios = [found.peak_price / found.final_price for found in found_all]
        print(
            f"Honest peak price ÷ final price: median {np.median(ratios):.1f}, most {max(ratios):.1f}. "
            f"Highest peak: {max(found.peak_price for found in found_all):.0f} $/MWh."
        )


def measure_leaks(spec: str, method: str) -> Iterator[tuple[int, Finding]]:
    """Yield a finding for each area with load and nonzero generation costs. `spec` is like 118_ieee/3."""
    with TemporaryDirectory() as scratch:
        run = Path(scratch) / "run"
        result = tieline.solve(
            source_of(name_of(spec)), areas=areas_of(spec), method=method, transport="sim", out=run
        )
        if not result.converged:
            raise InputError(f"{spec}: {method} does not solve it, so there is no honest run to compare.")
        study = read_broker_folder(run / BROKER_FOLDER)[0]
        records = read_journal(run / BROKER_FOLDER / JOURNAL_FILE)
        welcomes = {each.area: each.body for each in (decode(r[1]) for r in records if r[0] == "welcome")}
        for area, transcript in transcripts(study, run / BROKER_FOLDER / JOURNAL_FILE).items():
            inputs = read_area_folder(party_folder(run, area))
            if truth := _truth(inputs.case):
                yield area, _finding(Border(study, area), transcript, inputs, truth, welcomes[area])


def _finding(
    border: Border, transcript: Transcript, inputs: AreaInputs, truth: Estimate, welcome: Any
) -> Finding:
    final = next(reply.values for _, reply in reversed(transcript) if hasattr(reply, "values"))
    guess = from_tie_flows(border.flows_mw(final), border.price_scale)
    prices = _honest_prices(border, transcript, inputs)
    policies = {
        "chosen": NO_LIMITS,
        "fitted policy": Policy(len(transcript), max(prices)),  # the strictest that lets the honest run end
        "tight cap": Policy(len(transcript), TIGHT_CAP * prices[-1]),
    }
    samples = {"journal": list(samples_in(border, transcript))}
    chooser = Border(border.study, border.area, UNIT_FACTOR)
    samples |= {
        name: _sweep(chooser, replace(inputs, policy=policy), welcome) for name, policy in policies.items()
    }
    estimates = {"tie flows": guess} | {
        name: from_samples(each, guess, border.price_scale) for name, each in samples.items()
    }
    return Finding({name: _errors(each, truth) for name, each in estimates.items()}, max(prices), prices[-1])


def _honest_prices(border: Border, transcript: Transcript, inputs: AreaInputs) -> list[float]:
    """The figure that `max_price` limits, in each round of the honest run."""
    allowed = {request.NAME for request, _ in transcript}
    area, prices = Area(inputs, inputs.area, border.study.welcome(inputs.area), allowed), []
    for request, _ in transcript:
        area.answer(request)
        prices.append(max(map(abs, area.border_prices().values()), default=0.0))
    return prices


def _sweep(border: Border, inputs: AreaInputs, welcome: Any) -> list[Sample]:
    """Start a new agent, and let the broker talk to it in frames."""
    rounds = count()
    with TemporaryDirectory() as folder:
        run = AgentRun(Path(folder), inputs, patience=60, now=0, started=0)

        def ask(body: Body) -> Any:
            frames = run.agent.receive(encode(Message("leak", inputs.area, next(rounds), body)), 0)
            reply = decode(frames[0]).body if frames else None
            if isinstance(reply, Refusal):
                raise PeerError(reply.reason)
            return reply

        with run.journal:
            ask(replace(welcome, cost_unit=border.study.cost_unit))
            return sweep_prices(border, ask)


def _truth(case: Case) -> Estimate | None:
    """The cost curve is the merit order without losses, at 10 %, 20 %, … 90 % of the generators' range."""
    generators, load_mw = case.generators, float(case.buses.pd_mw.sum())
    width = (generators.pmax_mw - generators.pmin_mw) / _SLICES
    if load_mw <= 0 or not width.any():
        return None
    costs = np.array([case.costs.at(generators.pmin_mw + width * step) for step in range(_SLICES + 1)])
    marginal = (np.diff(costs, axis=0)[:, width > 0] / width[width > 0]).ravel()
    order = marginal.argsort()
    supply_mw = np.tile(width[width > 0], _SLICES)[order].cumsum()
    outputs_mw = np.linspace(0.1, 0.9, 9) * supply_mw[-1]
    prices = np.interp(outputs_mw, supply_mw, marginal[order])
    net_load_mw, capacity_mw = load_mw - float(generators.pmin_mw.sum()), float(generators.pmax_mw.sum())
    return (
        Estimate(load_mw, net_load_mw, capacity_mw, outputs_mw - net_load_mw, prices)
        if prices.any()
        else None
    )


def _errors(estimate: Estimate, truth: Estimate) -> tuple[float, ...]:
    prices = np.interp(truth.exports_mw, estimate.exports_mw, estimate.prices)
    return (
        abs(estimate.load_mw / truth.load_mw - 1),
        abs(estimate.net_load_mw - truth.net_load_mw) / truth.load_mw,
        abs(estimate.capacity_mw / truth.capacity_mw - 1),
        float(abs(prices - truth.prices).sum() / abs(truth.prices).sum()),
    )
