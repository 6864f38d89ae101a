"""The solver's exceptions."""


class ProblemError(ValueError):
    """The input is not a problem that the solver can take.

    Attributes
    ----------
    place
        Where the fault is, such as ``constraints[2].M0[0, 1]``.
    cause
        What is wrong there.
    """

    def __init__(self, place: str, cause: str) -> None:
        super().__init__(place, cause)
        self.place = place
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class MethodError(ProblemError):
    """The problem is sound, but the method that was asked for cannot take it."""


class TooLargeError(ProblemError):
    """The solve would not fit in the memory budget, or passes a limit on size."""


class TooWideError(ProblemError):
    """The data, or what must be computed from them, leave the range of float64."""

    def __init__(self, place: str = "", cause: str = "") -> None:
        wide = "the data span more orders of magnitude than float64 can work with"
        super().__init__(place, cause or f"{wide}; change their units")
