"""What the adversary is paid, one file each. Any of them can be subclassed."""

from nashgym.objectives.envy import Envy
from nashgym.objectives.maxmin import MaxMin
from nashgym.objectives.nash import Nash
from nashgym.objectives.p_mean import PMean
from nashgym.objectives.utility_ratio import UtilityRatio

__all__ = [
    "Envy",
    "MaxMin",
    "Nash",
    "PMean",
    "UtilityRatio",
]
