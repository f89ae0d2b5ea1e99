"""The built-in allocators, one file each. Any of them can be subclassed."""

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.constrained_pace import ConstrainedPace as ConstrainedPace
from nashgym.allocators.half_and_half import HalfAndHalf as HalfAndHalf
from nashgym.allocators.integral_greedy import IntegralGreedy as IntegralGreedy
from nashgym.allocators.learned import Learned as Learned
from nashgym.allocators.myopic_greedy import MyopicGreedy as MyopicGreedy
from nashgym.allocators.outlook import Outlook as Outlook
from nashgym.allocators.p_greedy import PGreedy as PGreedy
from nashgym.allocators.pace import Pace as Pace
from nashgym.allocators.power_proportional import PowerProportional as PowerProportional
from nashgym.allocators.proportional import Proportional as Proportional
from nashgym.allocators.rounded_greedy import RoundedGreedy as RoundedGreedy
from nashgym.allocators.seeded_pace import SeededPace as SeededPace
from nashgym.allocators.set_aside_greedy import SetAsideGreedy as SetAsideGreedy
from nashgym.allocators.set_aside_pace import SetAsidePace as SetAsidePace
from nashgym.allocators.uniform import Uniform as Uniform
from nashgym.allocators.utilitarian import Utilitarian as Utilitarian

__all__ = sorted(cls.__name__ for cls in ALLOCATORS.built_in.values())
