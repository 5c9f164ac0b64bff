"""Published SBML models: python -m experiments.biomodels FOLDER [ENTRY ...]

Each is run beside libroadrunner, written and read back, analysed, and given to the prover. FOLDER
holds the files of BioModels under their own names, such as BIOMD0000000249.xml.
"""

import argparse
import json
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import libsbml
import numpy as np
import roadrunner

import epijax as ej

TOLERANCE = 1e-5
STEPS = ("run", "write", "analyze", "prove")
_COUNTIES = (
    "Counties_with_airports",
    "Counties_neighbouring_counties_with_airports",
    "Counties_with_highways",
    "Low_risk_counties",
)
# The length of the run, in the file's unit of time, and the species that carry infection.
ENTRIES = {
    249: (40, "I_1,I_2,I_1p,I_2p"),
    708: (3000, "I_a,I_h"),
    715: (200, "E,I"),
    716: (365, "I_b,I_a"),
    726: (50, "E_d,I_d,E_h,I_h"),
    851: (200, "I"),
    949: (3000, "Exposed_Human,Infected_Human,Recovered,Exposed_Mosquito,Infected_Mosquito"),
    950: (365, "A_h,I_h,E_v,I_v"),
    955: (350, "Infected,Diagnosed,Ailing,Recognized,Threatened"),
    956: (200, "Infected"),
    957: (200, "Infected"),
    958: (200, "Exposed,Infectious,Super_spreaders,Hospitalised"),
    960: (200, "Exposed,Infectious,Asymptomatic,Hospitalized"),
    962: (200, "Unquarantined_Infected"),
    963: (200, "Infected"),
    964: (200, "Exposed,Infected_Symptomatic,Infected_Asymptomatic,Pathogen_0"),
    969: (200, ",".join(f"Infected_{group}" for group in _COUNTIES)),
    971: (200, "Exposed,Infected,Asymptomatic,Exposed_quarantined,Hospitalised"),
    974: (200, "Exposed,Infected"),
    976: (300, "Infected_strong_immune_system,Infected_weak_immune_system"),
    978: (200, "Exposed,Infected"),
    979: (365, "Exposed,Infected"),
    981: (200, "Exposed,Infected,Asymptomatic,Quarantined,Hospitalised"),
    988: (365, "infected_nontested_0,infected_tested_0,symptoms_tested_0,symptoms_nontested_0"),
}


def gap(run: ej.Trajectory, path: Path) -> float:
    """The largest difference from libroadrunner, as a share of that species' largest value."""
    document = libsbml.readSBMLFromFile(str(path))
    species = document.getModel().getListOfSpecies()
    columns = {s.getId(): s.getHasOnlySubstanceUnits() for s in species}
    peer = roadrunner.RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-16
    peer.integrator.maximum_num_steps = 1_000_000
    peer.timeCourseSelections = [k if is_amount else f"[{k}]" for k, is_amount in columns.items()]
    theirs = np.array(peer.simulate(times=np.asarray(run.ts).tolist()))
    ours = np.column_stack([run[key] for key in columns])
    # A ratio such as deaths per case is 0 / 0 at the start, for both.
    differences = np.where(np.isnan(ours) & np.isnan(theirs), 0, abs(ours - theirs))
    return float(np.max(differences / np.maximum(np.nanmax(abs(theirs), axis=0), 1e-300)))


def examine(path: Path, entry: int, steps: list[str], time_limit: float) -> dict[str, Any]:
    until, infected = ENTRIES[entry]
    model = ej.read_sbml(path, infected=infected)
    found: dict[str, Any] = {"entry": entry, "name": model.name}
    found["infections"] = [key for key, route in model.flows.items() if route.is_infection]
    if "run" in steps or "write" in steps:
        run = ej.simulate(ej.read_sbml(path), np.linspace(0, until, 201))
        found["gap"] = gap(run, path)
    if "write" in steps:
        with tempfile.TemporaryDirectory() as folder:
            ej.write_sbml(model, copy := Path(folder, "copy.xml"))
            found["gap_written"] = gap(run, copy)
            found["reads_back"] = dict(ej.read_sbml(copy).flows) == dict(model.flows)
    if "analyze" in steps:
        analysis = ej.analyze(model, thresholds=[])
        found["r0"], found["growth_rate"] = analysis.r0, analysis.growth_rate
        found["equilibria"] = [[one.kind, one.stability] for one in analysis.equilibria]
        found["notes"] = [*analysis.notes, *analysis.warnings]
    if "prove" in steps:
        claims = ej.prove(model, time_limit=time_limit, progress=False).to_dict()["claims"]
        found["claims"] = {k: [claim["verdict"], claim["reason"]] for k, claim in claims.items()}
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("entries", type=int, nargs="*", metavar="ENTRY", help="By default, all.")
    parser.add_argument("--steps", nargs="+", choices=STEPS, default=list(STEPS))
    parser.add_argument("--time-limit", type=float, default=3.0, help="Seconds for each proof.")
    options, failed = parser.parse_args(), []
    if unknown := set(options.entries) - ENTRIES.keys():
        parser.error(f"Entry {min(unknown)} is not one of {', '.join(map(str, ENTRIES))}.")
    for entry in options.entries or ENTRIES:
        path = options.folder / f"BIOMD{entry:010}.xml"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ej.EpijaxWarning)
            try:
                found = examine(path, entry, options.steps, options.time_limit)
            except ej.EpijaxError as error:
                found = {"entry": entry, "error": str(error)}
        found["warnings"] = sorted({str(warning.message) for warning in caught})
        print(json.dumps(found), flush=True)
        is_close = all(found.get(key, 0) <= TOLERANCE for key in ("gap", "gap_written"))
        if "error" in found or not is_close or not found.get("reads_back", True):
            failed.append(entry)
    print(f"Failed: {', '.join(map(str, failed)) or 'none'}.", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
