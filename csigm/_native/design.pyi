"""The signatures are those of the twins."""

from ..reference.structured import Descent as Descent
from ..reference.structured import Design as Design
