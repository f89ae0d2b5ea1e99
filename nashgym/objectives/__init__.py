"""What the adversary is paid, one file each. Any of them can be subclassed."""

from nashgym.objectives.base import OBJECTIVES
from nashgym.objectives.ef1 import EF1 as EF1
from nashgym.objectives.envy import Envy as Envy
from nashgym.objectives.fair_share import FairShare as FairShare
from nashgym.objectives.maxmin import MaxMin as MaxMin
from nashgym.objectives.nash import Nash as Nash
from nashgym.objectives.p_mean import PMean as PMean
from nashgym.objectives.prop1 import Prop1 as Prop1
from nashgym.objectives.utility_ratio import UtilityRatio as UtilityRatio

__all__ = sorted(cls.__name__ for cls in OBJECTIVES.built_in.values())
