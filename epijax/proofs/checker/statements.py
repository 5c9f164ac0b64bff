"""What a certificate says, in words. A referee must compare this with the paper."""

from epijax.proofs.checker.schema import ModelText, TheoremText

_MEANINGS = {
    "nonnegative": "Solutions stay among the starts, for as long as they exist.",
    "bounded": "Solutions are bounded, and approach a compact invariant region.",
    "extinction": "Every infected compartment tends to 0.",
    "disease_free_global": "The disease-free state is stable and attracts every start.",
    "persistence": "In the end, infection stays above one positive level.",
    "endemic_local": "There is an endemic state, and every one is locally asymptotically stable.",
    "endemic_global": "There is one endemic state. It is stable and attracts every start.",
}


def model_lines(model: ModelText) -> list[str]:
    lines = [f"The equations of {model['name']}, in which no name stands for a negative number:"]
    lines += [f"{x}' = {rate}" for x, rate in model["equations"].items()]
    lines += [f"New infections in {x}: {rate}" for x, rate in model["new_infections"].items()]
    if waves := ", ".join(model["waves"]):
        lines.append(f"{waves}: any continuous functions of time in [-1, 1], with a common period")
    return lines


def theorem_lines(theorem: TheoremText) -> list[str]:
    starts, free = list(theorem["starts"]), theorem.get("disease_free", {})
    if free and "infection" in theorem:
        starts.append(f"{' + '.join(theorem['infection'])} > 0")
    radius, region = theorem.get("r0"), theorem.get("region")
    power = "" if not radius or len(radius["vectors"]) == 1 else f"**{len(radius['vectors'])}"
    # A disease-free state is shown to be a start. Without one, some parameters may allow none.
    needs_start = starts and not free and theorem["claim"].startswith("endemic")
    parts = {
        "Assumptions": theorem["assumptions"],
        "Condition": theorem["condition"],
        "Starts": starts,
        "Provided": ["the parameters allow such a start"] if needs_start else [],
        "Left out": theorem["counters"],
        "Region": list(region["bounds"]) if region and theorem["claim"] == "bounded" else [],
        "Disease-free state": [f"{x} = {value}" for x, value in free.items()],
        "Formula": [f"R0{power} = {radius['formula']}"] if radius else [],
    }
    lines = [f"{title}: {', '.join(entries)}" for title, entries in parts.items() if entries]
    return [_MEANINGS.get(theorem["claim"], "The checker does not know this claim."), *lines]
