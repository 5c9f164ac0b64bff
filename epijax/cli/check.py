"""`epijax check`"""

import epijax as ej
from epijax.cli.options import Csv, Json, Report, Seed
from epijax.cli.output import Several, outputs
from epijax.cli.study_options import DataFiles, StudyFile, open_study


def check(
    path: StudyFile,
    data: DataFiles = None,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Before a fit: what the data can tell, and what the priors predict."""
    with outputs(as_json, report, csv) as show:
        study = open_study(path, data)
        prior = ej.prior_predictive(study, seed=seed)
        identifiability = ej.identifiability(study, seed=seed)
        show(
            Several(study, identifiability=identifiability, prior_predictive=prior), identifiability
        )
        if report:
            from epijax.report.fitting import write_results

            results = [("Identifiability", identifiability), ("Simulations from the priors", prior)]
            write_results(report, study, results)
