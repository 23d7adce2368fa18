"""The figures and claims of Zhang, Yang, Ye, Huang and Hu (arXiv 2405.09443), measured again."""

from experiments.paper._claims import Claim
from experiments.paper._reproduce import reproduce

__all__ = ["Claim", "reproduce"]
