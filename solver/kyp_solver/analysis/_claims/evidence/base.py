"""What a kind of evidence must provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ...._check.edition_1 import Leeway, is_edition_1
from ...._check.verify import is_margin
from ...._types.result import Certificate
from ..._models.defect import Defect
from ..query import Query
from ..result import AnalysisResult

SINGULAR = "basis.T is singular, or nearly so"


class Refused(Exception):
    """The evidence does not show what the result says. `certificate` is what it does show."""

    def __init__(self, *faults: str, certificate: Certificate | None = None) -> None:
        self.faults, self.certificate = faults, certificate


@dataclass
class Finding:
    """What one piece of evidence was found to show.

    Attributes
    ----------
    faults
        The fields that are false, if there are any.
    proof
        If it shows the property: the result, with the errors and objectives that its arrays have.
    leeway
        How far the result's own may lie from those, in edition 1.
    refutes, defect
        Whether it rules the property out; and what it shows to be wrong with one system.
    """

    faults: list[str] = field(default_factory=list)
    proof: AnalysisResult | None = None
    leeway: Leeway | None = None
    refutes: bool = False
    defect: Defect | None = None


class Evidence(ABC):
    """Some fields of a result, read as evidence about a query."""

    def __init__(self, query: Query, result: AnalysisResult) -> None:
        self.query, self.question, self.result = query, query.question, result

    @abstractmethod
    def is_present(self) -> bool:
        """Whether such a result of such a query rests on this kind."""

    @abstractmethod
    def fields(self) -> Iterable[str]:
        """Those that it accounts for. A field that no evidence accounts for must be blank."""

    def malformed(self) -> Iterator[str]:
        """Faults in their shapes and ranges. They are not checked further if there is any."""
        return iter(())

    @abstractmethod
    def check(self, tol: float) -> Finding:
        """May raise `Refused`. A status is held to `tol`."""


def not_shown(result: AnalysisResult, claim: str = "") -> str:
    figure = "" if result.value is None else f" with the value {result.value}"
    return f"holds is true, but {claim or f'P does not show {result.analysis!r}'}{figure}"


def false_margins(result: AnalysisResult, lowest: tuple[float, ...], terms: float = 0) -> list[str]:
    """`terms` is the size of those that cancel in the inequalities, if they are not proved."""
    reported = result.certificate.margins
    if len(reported) != len(lowest):
        return [f"{len(reported)} margins are reported, but there are {len(lowest)}"]
    # Edition 1 stated the inequality of a decay rate at a smaller scale.
    is_scaled = is_edition_1(result) and result.analysis == "decay_rate"
    are_true = all(
        is_margin(result, claimed, found, terms) or (is_scaled and 0 < claimed <= found)
        for claimed, found in zip(reported, lowest, strict=True)
    )
    return ["the reported margins are not those of P"] * (not are_true)
