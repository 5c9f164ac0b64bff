"""`epijax report`"""

import epijax as ej
from epijax.cli.options import Csv, Json, Report
from epijax.cli.output import Several, outputs
from epijax.cli.study_options import Analysis, OtherModel, SavedFit


def report(
    path: SavedFit,
    model: OtherModel = None,
    analysis: Analysis = False,
    csv: Csv = None,
    as_json: Json = False,
    page: Report = None,
) -> None:
    """Show a saved fit, or write its report."""
    with outputs(as_json, page, csv) as show:
        result = ej.load(path, model=model)
        extras = {"analysis": result.analysis()} if analysis else {}
        show(Several(result, **extras), result)
        if page:
            from epijax.report.fitting import write_fit

            write_fit(page, result, [("Thresholds", value) for value in extras.values()])
