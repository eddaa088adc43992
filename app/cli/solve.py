"""`tieline solve`"""

import sys
from contextlib import nullcontext

import typer

from tieline.cli import options
from tieline.cli.exits import Exit, failures_reported


@failures_reported()
def solve(
    case: options.CaseArgument,
    areas: options.AreasOption = None,
    method: options.MethodOption = "admm",
    rho: options.RhoOption = None,
    tolerance: options.ToleranceOption = 1e-4,
    max_rounds: options.MaxRoundsOption = 5000,
    local_solver: options.LocalSolverOption = "interior-point",
    seed: options.SeedOption = 0,
    out: options.OutOption = None,
    fresh: options.FreshOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Solve a case's AC OPF, with one process for each area.

    \b
    Examples:
      tieline solve ieee14
      tieline solve ieee14 --method plain-admm --rho 1e5
      tieline solve my_case.m --areas 4 --out results

    Exits with 0 if it converged, 1 if it found no solution, 2 on bad input, and 3 if a process was lost.
    """
    if rho is not None and method != "plain-admm":
        raise typer.BadParameter(
            f"{method} takes no penalty. Leave it out, or use --method plain-admm.", param_hint="'--rho'"
        )
    if method == "newton" and local_solver != "interior-point":
        raise typer.BadParameter("newton is itself an interior-point method.", param_hint="'--local-solver'")
    from tieline.scenarios.local_run import LocalRun

    with nullcontext() if method == "central" else LocalRun() as run:
        from tieline.broker.settings import PAPER_RHO, Settings
        from tieline.cli.running import run_and_report
        from tieline.grid.areas import assign_areas
        from tieline.grid.sources import load_case

        settings = Settings(
            method=Settings.method if method == "central" else method,
            rho=rho or PAPER_RHO,
            tolerance=tolerance,
            max_rounds=max_rounds,
            local_solver=local_solver,
        )
        divided = assign_areas(load_case(case), areas, seed)
        result = run_and_report(run, divided, settings, out, fresh=fresh, as_json=as_json)
    sys.exit(Exit.SUCCESS if result.converged else Exit.NO_SOLUTION)
