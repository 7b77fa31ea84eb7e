"""De Gaetano, Barrat and Paolotti: the figures and tables, and with them the claims."""

from riskloop.papers import perceived_severity_claims
from riskloop.papers.perceived_severity_figures import paper

__all__ = ["paper", "perceived_severity_claims"]
