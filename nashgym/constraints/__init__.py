"""What the adversary may play, one file each. Any of them can be subclassed."""

from nashgym.constraints.balanced import Balanced as Balanced
from nashgym.constraints.base import CONSTRAINTS
from nashgym.constraints.free import Free as Free
from nashgym.constraints.impartial import Impartial as Impartial
from nashgym.constraints.non_extreme import NonExtreme as NonExtreme
from nashgym.constraints.predicted import Predicted as Predicted

__all__ = sorted(cls.__name__ for cls in CONSTRAINTS.built_in.values())
