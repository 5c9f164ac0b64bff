"""An outbreak in each of Italy's regions, too small to deplete the susceptible."""

import epijax as ej

REGIONS = [
    *("Abruzzo", "Basilicata", "Calabria", "Campania", "Emilia-Romagna", "Friuli Venezia Giulia"),
    *("Lazio", "Liguria", "Lombardia", "Marche", "Molise", "P.A. Bolzano", "P.A. Trento"),
    *("Piemonte", "Puglia", "Sardegna", "Sicilia", "Toscana", "Umbria", "Valle d'Aosta", "Veneto"),
]


@ej.model(
    compartments=("E", "I"),
    infected=("E", "I"),
    strata={"region": REGIONS},
    params={"R": [2.0] * len(REGIONS), "latent": 3.0, "infectious": 4.0},
    initial={"E": 1.0},
)
def regions(t, y, p):
    return {
        "infection": ej.infection(None, "E", p.R * y.I / p.infectious),
        "onset": ej.flow("E", "I", y.E / p.latent),
        "recovery": ej.flow("I", None, y.I / p.infectious),
    }
