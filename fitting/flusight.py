"""One round of the CDC's FluSight: weekly influenza admissions, by state and for the nation.

    python fitting/flusight.py --data vintages.csv.gz --locations locations.csv \\
        --history ilinet_states.csv.gz --reference-date 2024-01-06 --folder out

writes out/2024-01-06-epijax.csv. docs/flusight.md has the method and the scores.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import epijax as ej

# From here on, visits for influenza-like illness also count COVID-19.
PANDEMIC = "2020-03-01"


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    params={"beta": 0.37, "gamma": 1 / 3, "omega": 1 / 60},
    initial={"S": 0.95, "I": 0.001, "R": 0.049},
)
def influenza(t, y, p):
    """Shares of a state's people, with time in days. beta and omega are only starting values."""
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        "waning": ej.flow("R", "S", p.omega * y.R),
    }


def read(path, *columns):
    try:
        table = pd.read_csv(path, dtype={"location": str})
    except (OSError, ValueError, EOFError) as error:
        raise ej.DataError(f"Cannot read {path} as CSV: {error}") from error
    if absent := [name for name in columns if name not in table]:
        raise ej.DataError(f"{path} has no column {', '.join(absent)}. See docs/flusight.md.")
    return table


def read_inputs(data, locations, history):
    """The three files, as arguments of `ej.forecast_regions`."""
    places = read(locations, "location", "location_name", "population").set_index("location")
    visits = read(history, "region", "week_start", "unweighted_ili")
    starts = pd.to_datetime(visits.week_start, format="ISO8601", errors="coerce")
    seasons = pd.DataFrame(
        {
            "location": visits.region.map({name: k for k, name in places.location_name.items()}),
            "date": starts + pd.Timedelta(days=6),
            "value": visits.unweighted_ili,
        }
    ).dropna(subset="location")
    seasons = seasons[~(seasons.date >= PANDEMIC)]
    if seasons.empty:
        warnings.warn(f"{history} has no state's visits from before {PANDEMIC}.", stacklevel=2)
    return {
        "data": read(data, "location", "date", "value"),
        "populations": places.population,
        "history": None if seasons.empty else seasons,
    }


def forecast(reference_date, **inputs):
    return ej.forecast_regions(
        influenza,
        reference_date=reference_date,
        flow="infection",
        transmission="beta",
        learn=["omega"],
        total="US",
        target="wk inc flu hosp",
        **inputs,
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", required=True, help="admissions: as_of, location, date, value")
    parser.add_argument("--locations", required=True, help="the hub's locations.csv")
    parser.add_argument("--history", required=True, help="past seasons of ILINet, by state")
    parser.add_argument("--reference-date", required=True, help="the round's Saturday")
    parser.add_argument("--folder", required=True, type=Path, help="where the files go")
    parser.add_argument("--plot", action="store_true", help="also draw DATE-epijax.pdf")
    args = parser.parse_args(arguments)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        inputs = read_inputs(args.data, args.locations, args.history)
        result = forecast(args.reference_date, **inputs)
        path = args.folder / f"{result.dates[0]}-epijax.csv"
        result.to_csv(path)
        if args.plot:
            result.plot()[0].figure.savefig(part := path.with_suffix(".part"), format="pdf")
            part.replace(path.with_suffix(".pdf"))
    except (ej.EpijaxError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")
    print(path)


if __name__ == "__main__":
    main()
