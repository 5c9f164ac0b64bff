"""The catalog as a table."""

from typing import Any

from epijax import catalog
from epijax.support.display import Block, Result, Table


class Listing(Result):
    def __init__(self) -> None:
        self.models = [catalog.get(name) for name in catalog.names()]

    def to_dict(self) -> dict[str, Any]:
        return {"models": [model.to_dict() for model in self.models]}

    def _blocks(self) -> list[Block]:
        rows = [
            (model.name, " ".join(model.compartments), model.description.partition("\n")[0])
            for model in self.models
        ]
        return [Table("", ("name", "compartments", "about"), rows)]
