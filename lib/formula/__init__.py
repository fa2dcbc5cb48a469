"""Text and a data frame to a model matrix, and the same terms on new rows."""

from lib.formula.syntax import parse_formula
from lib.formula.terms import columns_needed

__all__ = ["columns_needed", "parse_formula"]
