"""The sentences that a result holds, and how `verify` reads a stored one."""

from .text import Text, either, given, listed, optional, paragraph, say, stating

__all__ = ["Text", "either", "given", "listed", "optional", "paragraph", "say", "stating"]
