"""Names for the kinds of value that JAX itself has no type for."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from jax import Array

# Light formulas serve both the user's data, in NumPy, and a study, in JAX. They find the right
# library with ``xp = array.__array_namespace__()``.
EitherArray: TypeAlias = np.ndarray | Array
SameArray = TypeVar("SameArray", np.ndarray, Array)  # the result is of the argument's kind
Scalar: TypeAlias = float | Array  # a number, which may be traced
Tree: TypeAlias = Any  # arrays nested in tuples, lists, dicts or records: a JAX pytree
