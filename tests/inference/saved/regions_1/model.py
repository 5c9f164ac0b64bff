import epijax as ej


@ej.model(compartments=("C",), infected=(), params={"rate": 1.0})
def arrivals(t, y, p):
    return {"arrival": ej.flow(None, "C", p.rate)}
