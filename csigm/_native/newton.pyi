"""The signatures are those of the twins."""

from ..reference.structured import DenseMetric as DenseMetric
from ..reference.structured import Penalty as Penalty
from ..reference.structured import Rows as Rows
from ..reference.structured import absolute_dot as absolute_dot
from ..reference.structured import accumulate as accumulate
from ..reference.structured import dot as dot
from ..reference.structured import sampled as sampled
from ..reference.structured import strongest as strongest
from ..reference.structured import weighted_square as weighted_square
