"""The words, to follow "the system", for what is proved to be wrong with it."""

from ..._check.figures import DIGITS, at_least
from ..._wording import Text, listed, say
from .._models.defect import Defect


def in_words(defect: Defect) -> Text:
    figures, parts = defect.figures, dict[str, object]()
    if "pole" in figures:
        pole, digits = figures["pole"], figures.get("digits", DIGITS)
        parts["pole"] = f"{pole if pole.imag else pole.real:.{digits}g}"
    if "least" in figures:
        parts["least"] = at_least(figures["least"])
    if "point" in figures:
        parts["where"] = where_active(figures["time"], figures["point"])
    if "blocks" in figures:
        cause = say("singular", names=listed(figures["blocks"], "more"))
        parts["cause"] = cause if figures["is_exact"] else say("to rounding", cause=cause)
    words = say(defect.kind, **parts)
    return say("besides", first=words, second=in_words(defect.besides)) if defect.besides else words


def where_active(time: str, s: complex) -> Text:
    w, rate = (repr(float(number)).removesuffix(".0") for number in (s.imag, s.real))
    where = say(f"{time} frequency", frequency=w)
    return say("growing at rate", where=where, rate=rate) if s.real else where
