"""A profile likelihood, with its 95% level."""

from matplotlib.axes import Axes

from epijax.inference.methods.profile import Profile
from epijax.report.style import BLUE, GREY, figure
from epijax.support.quantiles import Z95


@figure
def plot(profile: Profile, ax: Axes) -> None:
    ax.plot(profile.values, -profile.drop, "o-", color=BLUE, markersize=3)
    ax.axhline(-(Z95**2) / 2, color=GREY, linestyle="--", linewidth=1, label="95% level")
    for end in (profile.lower, profile.upper):
        if end is not None:
            ax.axvline(end, color=GREY, linestyle=":", linewidth=1)
    if 0 < profile.values[0] < profile.values[-1] / 30:
        ax.set_xscale("log")
    density = "likelihood" if profile.method == "mle" else "posterior"
    ax.set(xlabel=profile.parameter, ylabel=f"log {density}, from its best")
    ax.legend(loc="lower center")
