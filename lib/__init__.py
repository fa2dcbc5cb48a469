"""Bayesian regression under informative sampling.

The names exported here are the stable interface. The modules behind them are open for the
notebooks and their readers, but may change between releases.
"""

from lib import datasets
from lib.errors import FitError, InputError, SurveyWarning
from lib.fitting import fit
from lib.posterior import Posterior
from lib.reading import read_survey

__all__ = ["FitError", "InputError", "Posterior", "SurveyWarning", "datasets", "fit", "read_survey"]
