"""The controls, above the compartments that they hold down."""

from matplotlib.axes import Axes

from epijax.core.model import system_of
from epijax.interventions.control.result import OptimalControl
from epijax.report.style import figure, panels


@figure
def plot(result: OptimalControl, ax: Axes) -> list[Axes]:
    controls, states = panels(ax, 2, 1)
    for label, values in result.to_frame().items():
        controls.step(result.ts, [*values, values.iloc[-1]], where="post", label=label)
    run, system = result._fine_run, system_of(result.run.model)
    for label in result.limits or system.layout.infected:
        masks = system.select(label.split(" + "), "compartment")
        total = system.layout.total({name: run[name] for name in masks}, masks)
        (line,) = states.plot(run.ts, total, label=label)
        if result.limits:
            most = result.limits[label][0]
            states.axhline(most, color=line.get_color(), linestyle=":", label=f"limit on {label}")
    controls.set_ylabel("control")
    states.set(xlabel="time", ylabel="compartment size", ylim=(0, None))
    for panel in (controls, states):
        panel.set_xlim(result.ts[0], result.ts[-1])
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return [controls, states]
