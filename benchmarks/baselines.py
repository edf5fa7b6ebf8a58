"""What a careful NumPy user would write. Each function does one replication."""

import math

import numpy as np
from scipy.special import ndtr

Generator = np.random.Generator


def dominance_sample(rng: Generator, n: int, a0: float) -> tuple[np.ndarray, np.ndarray]:
    rho = 2 * math.sin(-math.pi / 12)
    z1, z2 = rng.normal(size=(2, n))
    u, y = ndtr(z1), ndtr(rho * z1 + math.sqrt(1 - rho**2) * z2)
    x = (u - a0 / 10) * (a0 / 10 <= u) * (u <= 0.15) + (u + a0 / 2) * (u > 0.15) * (u <= 1 - a0 / 2)
    return x, y


def moment_matrix(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pooled = np.r_[x, y]
    grid = np.unique(np.r_[0.05, pooled[(pooled > 0.05) & (pooled < 0.95)], 0.95])
    return grid, (x[:, None] <= grid).astype(np.float32) - (y[:, None] <= grid)


def dominance(rng: Generator, n: int, a0: float, resamples: int) -> list[float]:
    """Four tests in float32, by counts @ moments. The plain guide stands in for the tilt."""
    grid, g = moment_matrix(*dominance_sample(rng, n, a0))
    rows = rng.integers(n, size=(resamples, n)) + n * np.arange(resamples)[:, None]
    counts = np.bincount(rows.ravel(), minlength=resamples * n).reshape(-1, n).astype(np.float32)
    squares, log_n = g * g, math.log(n)
    d, d_star = g.mean(axis=0), counts @ g / n
    variance = np.maximum(squares.mean(axis=0) - d**2, 1e-6)
    variance_star = np.maximum(counts @ squares / n - d_star**2, variance / 4)
    process, sigma = math.sqrt(n) * (d_star - d), np.sqrt(variance)
    positive, width = np.maximum(process, 0) ** 2, np.diff(grid, append=0.95).astype(np.float32)
    lsw, studentised = (
        n * np.maximum(d, 0) ** 2 @ width,
        n * np.max(np.maximum(d, 0) ** 2 / variance),
    )
    pvalues = []
    for guide in (d, d):
        contact = np.abs(guide) < sigma * math.sqrt(log_n / n)
        slack = guide < -sigma * math.sqrt(0.3 * log_n / n)
        shift = sigma * math.sqrt(0.4 * log_n / math.log(log_n)) * slack
        largest = np.max(np.maximum(process - shift, 0) ** 2 / variance_star, axis=1)
        pvalues += [np.mean(positive @ (width * contact) >= lsw), np.mean(largest >= studentised)]
    return pvalues


def monotonicity(rng: Generator, n: int, resamples: int) -> list[float]:
    """Case 3 with uniform x: weights by prefix sums, and one matrix product for each sigma."""
    x = np.sort(rng.uniform(-1, 1, n))
    y = x - 1.2 * np.exp(-12.5 * x**2) / math.sqrt(2 * math.pi) + 0.05 * rng.normal(size=n)
    bandwidths = np.repeat(np.ptp(x) / 2 ** np.arange(1, 5), n)[:, None]
    kernel = np.maximum(1 - ((x - np.tile(x, 4)[:, None]) / bandwidths) ** 2, 0)
    prefix = kernel.cumsum(axis=1)
    w = kernel * (prefix[:, -1:] - 2 * prefix + kernel)
    b, squares, normals = w @ y, w**2, rng.normal(size=(n, resamples))
    rice = np.full(n, math.sqrt(np.sum(np.diff(y) ** 2) / (2 * n)))
    pvalues = []
    for sigma in (rice, y - np.polynomial.Legendre.fit(x, y, 8)(x)):
        scale = np.sqrt(squares @ sigma**2)
        t, draws = b / scale, w @ (sigma[:, None] * normals) / scale[:, None]
        nulls = [draws.max(axis=0)]
        outer = np.quantile(nulls[0], 0.99)
        kept = t > -2 * outer
        nulls += [draws[kept].max(axis=0)] * 2
        while (smaller := t > -outer - np.quantile(nulls[2], 0.99)).sum() < kept.sum():
            kept, nulls[2] = smaller, draws[smaller].max(axis=0)
        pvalues += [np.mean(null >= t.max()) for null in nulls]
    return pvalues


def jpw(data: np.ndarray, a: np.ndarray, b: np.ndarray, side: np.ndarray) -> float:
    """A nodes x rows matrix of membership for each of the four cubes."""
    n, half = len(data), side[:, None] / 2

    def members(centres: np.ndarray) -> np.ndarray:
        inside = np.ones((len(side), n), bool)
        for column, centre in zip(data.T.copy(), centres.T, strict=True):
            inside &= (column >= centre[:, None] - half) & (column <= centre[:, None] + half)
        return inside

    cubes = [members(centres) for centres in (a, b, np.maximum(a, b), np.minimum(a, b))]
    na, nb, nc, nd = (np.count_nonzero(cube, axis=1) for cube in cubes)
    kept = (na * nb - nc * nd) / (n * (n - 1)) > -0.02 / n ** (1 / 3)
    partners = [(kept * count).astype(np.float32) for count in (nb, na, -nd, -nc)]
    rows = sum(p @ cube.astype(np.float32) for p, cube in zip(partners, cubes, strict=True))
    return math.sqrt(n) * rows.mean() / (2 * rows.std(ddof=1))


def independence(rng: Generator, x: np.ndarray, w: np.ndarray, resamples: int) -> float:
    """The "cf" test of two columns, by gathering each resample from the Gram matrices."""
    n = len(x)
    k, l = (np.exp(-(np.subtract.outer(v, v) ** 2) / (2 * v.var())) for v in (x, w))  # noqa: E741

    def statistic(k: np.ndarray, l: np.ndarray) -> float:  # noqa: E741
        k_sums, l_sums = k.sum(axis=1), l.sum(axis=1)
        return np.vdot(k, l) - 2 * k_sums @ l_sums / n + k_sums.sum() * l_sums.sum() / n**2

    null = [statistic(k[i][:, i], l[j][:, j]) for i, j in rng.integers(n, size=(resamples, 2, n))]
    return np.mean(np.array(null) >= statistic(k, l))
