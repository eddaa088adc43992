"""`tieline estimate`"""

import sys
from typing import Annotated

from tieline.cli import parameters
from tieline.cli.exits import Exit, failures_reported
from tieline.runs.option_table import ESTIMATE_OPTIONS
from tieline.runs.options import Options


@parameters.with_options(ESTIMATE_OPTIONS)
@failures_reported()
def estimate(
    case: parameters.CaseArgument,
    measurements: Annotated[str, parameters.measurements_option("A CSV file of kind,index,value,sigma.")],
    options: Options,
    out: parameters.OutOption = None,
    fresh: parameters.FreshOption = False,
    as_json: parameters.JsonOption = False,
) -> None:
    """Estimate a grid's state from measurements, with one process for each area.

    \b
    Examples:
      tieline estimate my_case.m --measurements readings.csv
      tieline estimate my_case.m --measurements readings.csv --areas 8 --method newton --out results

    Exits with 0 if it converged, even if it names a gross error. Exits with 1 if it did not or if a bus is
    unobservable, with 2 on bad input, and with 3 if a process was lost.
    """
    from tieline.runs.local_run import LocalRun

    with LocalRun(expects_processes=options.starts_processes) as run:
        from tieline.cli.running import run_and_report
        from tieline.runs.estimation import with_measurements
        from tieline.runs.split import case_in_areas

        options = options.for_estimation().checked()
        network = with_measurements(case_in_areas(case, options), measurements)
        result = run_and_report(run, network, options, out, fresh=fresh, as_json=as_json)
    sys.exit(Exit.SUCCESS if result.converged else Exit.NO_SOLUTION)
