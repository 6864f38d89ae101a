"""What is proved to be wrong with one system, as data. `_report` has the words."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Defect:
    """`kind` names a phrase of the wording, and `figures` fill it in. `besides` is a second one."""

    kind: str
    figures: dict[str, Any] = field(default_factory=dict)
    besides: "Defect | None" = None
