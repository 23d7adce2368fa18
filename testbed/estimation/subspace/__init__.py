"""PI-2DMUSIC and its baselines, after Zhang, Yang, Ye, Huang and Hu (arXiv 2405.09443).

Use them through `testbed.estimate`. `docs/paper.md` maps the paper to these modules.
"""

from testbed.estimation.subspace._estimate import estimate_subspace

__all__ = ["estimate_subspace"]
