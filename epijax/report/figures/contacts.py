"""A contact matrix as a heat map."""

from matplotlib.axes import Axes

from epijax.data.contacts import Contacts
from epijax.report.style import figure

_MOST_TICKS = 20


@figure
def plot(contacts: Contacts, ax: Axes) -> None:
    image = ax.imshow(contacts.matrix, cmap="Blues", vmin=0, aspect="auto")
    ticks = range(0, len(contacts.labels), -(-len(contacts.labels) // _MOST_TICKS))
    labels = [contacts.labels[i] for i in ticks]
    ax.set_xticks(ticks, labels, rotation=90 * (len(labels) * max(map(len, labels)) > 25))
    ax.set_yticks(ticks, labels)
    ax.set(xlabel="contact", ylabel="participant")
    ax.figure.colorbar(image, ax=ax, label="contacts of one participant")
