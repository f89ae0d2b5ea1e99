"""What the adversary is paid, one file each. Any of them can be subclassed."""

from nashgym.objectives.base import OBJECTIVES
from nashgym.objectives.envy import Envy as Envy
from nashgym.objectives.maxmin import MaxMin as MaxMin
from nashgym.objectives.nash import Nash as Nash
from nashgym.objectives.p_mean import PMean as PMean
from nashgym.objectives.utility_ratio import UtilityRatio as UtilityRatio

__all__ = sorted(cls.__name__ for cls in OBJECTIVES.built_in.values())
