"""Draw a survey's clusters once, for the many tests that compare its groups.

Every pair of groups resamples all of the survey's clusters, from the same random words. Drawing
them takes far longer than the test, which needs only the few clusters that hold the pair's rows.
"""

import itertools
from dataclasses import replace

import jax
import numpy as np
from jax import Array, lax

from sdmc.compiler.machine import usable_cores
from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.compiler.types import EitherArray
from sdmc.core.draws import draw_words
from sdmc.core.execution import in_threads
from sdmc.inference.bootstraps import ClusterBootstrap
from sdmc.inference.interfaces import LARGEST_CHUNK, SmallSampleCorrection
from sdmc.inference.scheme import Grouped, Scheme
from sdmc.sampling.rows import StackedRows

_WORTH_COMPILING = 2**26  # with fewer draws in all, sharing them saves less than it costs
_BLOCK = 128  # resamples that one thread counts at a time
_MOST_WORDS = 2**26  # clusters times resamples to keep in memory


class DrawnClusters(Grouped):
    """The bootstrap of clusters, already drawn. Its units are the U clusters that hold rows."""

    whole: ClusterBootstrap
    in_use: ClusterBootstrap  # the same, with entries for those U only
    times: EitherArray  # (U, resamples) how often each is drawn

    @property
    def padded_length(self) -> int:
        return len(self.times)

    @property
    def has_finite_population(self) -> bool:
        return self.whole.has_finite_population

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        """The resamples must be consecutive, as they are in a `HostRunner`."""
        times = lax.dynamic_slice_in_dim(self.times, resamples[0], len(resamples), axis=1)
        return self.in_use.weights_of(times)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return self.whole.degrees_of_freedom(rows)

    def small_sample_correction(self, rows: StackedRows, freedom: Array) -> SmallSampleCorrection:
        return self.whole.small_sample_correction(rows, freedom)


def times_drawn(scheme: ClusterBootstrap, words: Array) -> Array:
    return lax.map(scheme.times_drawn, words)


_draw_words = compiled(draw_words, "units")  # the same words as `Clusters.bootstrap_weights` draws
_times_drawn = compiled(times_drawn)


class SharedDraws:
    """Keeps the draws from one test to the next. All must have the same key and resamples."""

    def __init__(self, tests: int) -> None:
        self._tests, self._units = tests, 0
        self._words: list[Array] = []  # in blocks of resamples, as is the next
        self._times: list[np.ndarray] = []
        self._strata = np.zeros(0)  # the sizes, in order, of the strata that ``_times`` is for

    def drawn(self, scheme: Scheme, key: Array, n_resamples: int) -> Scheme:
        """Return a padded design with its draws made, if it is one whose draws can be shared."""
        if not isinstance(scheme, ClusterBootstrap):
            return scheme
        if not _WORTH_COMPILING / self._tests <= scheme.padded_length * n_resamples <= _MOST_WORDS:
            return scheme
        if scheme.padded_length != len(self._strata):
            blocks = np.arange(n_resamples + -n_resamples % _BLOCK).reshape(-1, _BLOCK)
            self._words = [_draw_words(key, numbers, scheme.padded_length) for numbers in blocks]
        # Each pair has the strata in another order, which matters only if their sizes differ.
        if not np.array_equal(scheme.stratum_size, self._strata):
            counted = in_threads(
                lambda words: np.asarray(_times_drawn(scheme, words)), self._words, usable_cores()
            )
            self._times, self._strata = list(counted), np.asarray(scheme.stratum_size)
        used, of_row = np.unique(scheme.of_row, return_inverse=True)
        # Another padded length would need another compilation, so keep the longest so far.
        self._units = max(self._units, padded_size(len(used)))
        used = padded(used, self._units)
        # The last chunk of resamples may run past their number.
        times = np.zeros((self._units, n_resamples + LARGEST_CHUNK), np.uint8)
        for start, block in zip(itertools.count(0, _BLOCK), self._times, strict=False):
            times[:, start : start + _BLOCK] = block.take(used, axis=1).T
        in_use = jax.tree.map(lambda per_cluster: per_cluster[used], replace(scheme, of_row=None))  # type: ignore[arg-type]
        return DrawnClusters(of_row, scheme, in_use, times)
