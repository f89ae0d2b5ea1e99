"""The built-in allocators, one file each. Any of them can be subclassed."""

from nashgym.allocators.constrained_pace import ConstrainedPace
from nashgym.allocators.half_and_half import HalfAndHalf
from nashgym.allocators.integral_greedy import IntegralGreedy
from nashgym.allocators.myopic_greedy import MyopicGreedy
from nashgym.allocators.outlook import Outlook
from nashgym.allocators.p_greedy import PGreedy
from nashgym.allocators.pace import Pace
from nashgym.allocators.power_proportional import PowerProportional
from nashgym.allocators.proportional import Proportional
from nashgym.allocators.rounded_greedy import RoundedGreedy
from nashgym.allocators.seeded_pace import SeededPace
from nashgym.allocators.set_aside_greedy import SetAsideGreedy
from nashgym.allocators.set_aside_pace import SetAsidePace
from nashgym.allocators.uniform import Uniform
from nashgym.allocators.utilitarian import Utilitarian

__all__ = [
    "ConstrainedPace",
    "HalfAndHalf",
    "IntegralGreedy",
    "MyopicGreedy",
    "Outlook",
    "PGreedy",
    "Pace",
    "PowerProportional",
    "Proportional",
    "RoundedGreedy",
    "SeededPace",
    "SetAsideGreedy",
    "SetAsidePace",
    "Uniform",
    "Utilitarian",
]
