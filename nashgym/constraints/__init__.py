"""What the adversary may play, one file each. Any of them can be subclassed."""

from nashgym.constraints.balanced import Balanced
from nashgym.constraints.free import Free
from nashgym.constraints.impartial import Impartial
from nashgym.constraints.non_extreme import NonExtreme
from nashgym.constraints.predicted import Predicted

__all__ = [
    "Balanced",
    "Free",
    "Impartial",
    "NonExtreme",
    "Predicted",
]
