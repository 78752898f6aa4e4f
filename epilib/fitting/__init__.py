"""Fit a model to data by maximum likelihood, with profile-likelihood intervals.

Read `maximum_likelihood.py` first. The chapter on a real outbreak (book/outbreak.md)
teaches the method.
"""

from .maximum_likelihood import Fit, fit

__all__ = ["Fit", "fit"]
