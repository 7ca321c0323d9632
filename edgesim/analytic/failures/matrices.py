"""Linear algebra for matrices of a few rows, in place.

A search solves millions of them, and a call to LAPACK takes longer than one of these whole. Each
function works on the first `size` rows and columns of its arrays.
"""

import math

from edgesim.core.arrays import FloatArray
from edgesim.core.compiled import inlined, not_inlined

_MOST_SWEEPS = 30
"""Jacobi's method converges quadratically, and takes 3 to 8."""
_LEAST_PIVOT = 1e-300
"""Stands in for 0, so that a state which is never visited gives 0 and not NaN."""


@not_inlined
def factorise(matrix: FloatArray, size: int, least_pivot: float) -> None:
    """Replace a positive definite matrix's lower triangle by L, where it is L Lᵀ (Cholesky)."""
    for j in range(size):
        for i in range(j, size):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if i == j:
                matrix[j, j] = math.sqrt(max(rest, least_pivot))
            else:
                matrix[i, j] = rest / matrix[j, j]


@not_inlined
def diagonalise(matrix: FloatArray, vectors: FloatArray, size: int, tolerance: float) -> None:
    """Rotate a symmetric matrix until its eigenvalues stand on its diagonal (Jacobi).

    Each row of `vectors` is rotated along. From unit vectors, it ends as a part of the
    eigenvector. Small eigenvalues keep their relative precision, which long repairs need.
    """
    for _ in range(_MOST_SWEEPS):
        is_diagonal = True
        for p in range(size - 1):
            for q in range(p + 1, size):
                if matrix[p, q] ** 2 > tolerance**2 * abs(matrix[p, p] * matrix[q, q]):
                    _rotate(matrix, vectors, size, p, q)
                    is_diagonal = False
        if is_diagonal:
            return


@inlined
def _rotate(matrix: FloatArray, vectors: FloatArray, size: int, p: int, q: int) -> None:
    """Make the entry in row `p` and column `q` zero. Half the columns of `vectors` count."""
    entry = matrix[p, q]
    gap = (matrix[q, q] - matrix[p, p]) / 2
    tangent = entry / (gap + math.copysign(math.sqrt(gap**2 + entry**2), gap))
    cosine = 1 / math.sqrt(1 + tangent**2)
    sine = tangent * cosine
    first = matrix[p, p] - tangent * entry
    second = matrix[q, q] + tangent * entry
    for k in range(size):
        old = matrix[p, k]
        matrix[p, k] = matrix[k, p] = cosine * old - sine * matrix[q, k]
        matrix[q, k] = matrix[k, q] = sine * old + cosine * matrix[q, k]
    matrix[p, p] = first
    matrix[q, q] = second
    matrix[p, q] = matrix[q, p] = 0.0
    for k in range(size // 2):
        old = vectors[p, k]
        vectors[p, k] = cosine * old - sine * vectors[q, k]
        vectors[q, k] = sine * old + cosine * vectors[q, k]


@not_inlined
def solve(system: FloatArray, size: int, columns: int) -> None:
    """Solve linear equations, by Gauss and Jordan's elimination with pivoting.

    The columns from `size` up to `columns` are right-hand sides, and become the solutions.
    """
    for j in range(size):
        pivot = j
        for i in range(j + 1, size):
            if abs(system[i, j]) > abs(system[pivot, j]):
                pivot = i
        scale = 1 / (system[pivot, j] or _LEAST_PIVOT)
        for k in range(j, columns):
            entry = system[pivot, k] * scale
            system[pivot, k] = system[j, k]
            system[j, k] = entry
        for i in range(size):
            factor = system[i, j]
            if i != j and factor != 0:
                for k in range(j, columns):
                    system[i, k] -= factor * system[j, k]
