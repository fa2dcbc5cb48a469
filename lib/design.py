"""The sampling design: bootstrap weights g, folds, and the variance of a total."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import sparse

from lib.linear import Array, chunks

Codes = NDArray[np.intp]

BLOCK_CELLS = 2**18  # bootstrap weights held at once, short of MIN_BLOCK rows of them
MIN_BLOCK = 32  # fewer draws at a time and a matrix product is bound by memory traffic


def group_sums(values: Array, groups: Codes, count: int) -> Array:
    membership = (np.ones(len(groups)), (groups, np.arange(len(groups))))
    return sparse.csr_array(membership, shape=(count, len(groups))) @ values


def _blocks(draws: int, width: int) -> Iterator[int]:
    size = max(BLOCK_CELLS // width, min(MIN_BLOCK, 2**25 // width))
    return (part.stop - part.start for part in chunks(draws, size))


def _deal(groups: Codes, strata: Codes, folds: int, rng: Generator) -> Codes:
    """Deal whole groups into folds like cards, one stratum after another."""
    present = rng.permutation(np.unique(groups))
    present = present[np.argsort(strata[present], kind="stable")]
    fold_of_group = np.zeros(len(strata), dtype=np.intp)
    fold_of_group[present] = np.arange(len(present)) % folds
    return fold_of_group[groups]


@dataclass(frozen=True)
class Design:
    """Independent units, as under the paper's Poisson sampling."""

    n: int

    @property
    def df(self) -> float:
        """Degrees of freedom for intervals. The paper's are normal intervals."""
        return np.inf

    @property
    def groups(self) -> Codes:
        """The independently sampled group of each unit."""
        return np.arange(self.n)

    @property
    def is_clustered(self) -> bool:
        return False

    def deviations(self, contributions: Array) -> Array:
        """Rows D such that DᵀD is the variance of the column totals of `contributions`."""
        return contributions - contributions.mean(axis=0)

    def variance(self, contributions: Array) -> Array:
        deviations = self.deviations(contributions)
        return deviations.T @ deviations

    def weights(self, draws: int, rng: Generator) -> Iterator[Array]:
        """Bootstrap weights g, a row for each draw, in blocks.

        Exponential variables are Dirichlet weights times a common factor, which cancels from
        every estimating equation.
        """
        for count in _blocks(draws, self.n):
            yield rng.standard_exponential((count, self.n))

    def spread(self, shifts: Array, draws: int, rng: Generator) -> Array:
        """Draws of the estimation error, from the estimate's shift under each row of weights."""
        return shifts

    def folds(self, folds: int, rng: Generator) -> Codes:
        return _deal(self.groups, np.zeros(self.n, dtype=np.intp), folds, rng)

    def without_fpc(self) -> "Design":
        return self


@dataclass(frozen=True)
class Stratified(Design):
    """Primary sampling units (PSUs) within strata. A PSU with no usable row still counts."""

    psu: Codes  # of each unit
    stratum: Codes  # of each PSU, in increasing order
    unsampled: Array  # 1 − sampling fraction, for each stratum; 0 if taken with certainty
    labels: tuple[str, ...]  # of the strata

    @property
    def sizes(self) -> Codes:
        return np.bincount(self.stratum)

    @property
    def df(self) -> float:
        present = np.unique(self.psu)
        return max(1, len(present) - len(np.unique(self.stratum[present])))

    @property
    def groups(self) -> Codes:
        return self.psu

    @property
    def is_clustered(self) -> bool:
        return len(np.unique(self.psu)) < self.n

    def deviations(self, contributions: Array) -> Array:
        totals = group_sums(contributions, self.psu, len(self.stratum))
        sizes = self.sizes
        means = group_sums(totals, self.stratum, len(sizes)) / sizes[:, None]
        means[sizes == 1] = totals.mean(axis=0)
        inflation = self.unsampled * sizes / np.maximum(sizes - 1, 1)
        return (totals - means[self.stratum]) * np.sqrt(inflation)[self.stratum, None]

    def weights(self, draws: int, rng: Generator) -> Iterator[Array]:
        """Dirichlet weights within strata, with the concentration that gives the design variance.

        Concentration 1, as in the paper's Remark 2, gives (m − 1)/(m + 1) of it in a stratum of m
        PSUs. (m − 2)/m gives all of it, and at m = 2 means picking one PSU of the two.
        """
        sizes = self.sizes
        firsts = np.cumsum(sizes) - sizes
        size = sizes[self.stratum]
        pairs = firsts[sizes == 2]
        for count in _blocks(draws, max(self.n, len(size))):
            g = rng.standard_gamma(np.where(size > 2, (size - 2) / size, 1), (count, len(size)))
            picked = rng.integers(2, size=(count, len(pairs)))
            g[:, pairs], g[:, pairs + 1] = picked, 1 - picked
            means = np.where(sizes > 1, np.add.reduceat(g, firsts, axis=1) / sizes, 1)
            g = 1 + (g / means[:, self.stratum] - 1) * np.sqrt(self.unsampled)[self.stratum]
            yield g[:, self.psu]

    def folds(self, folds: int, rng: Generator) -> Codes:
        return _deal(self.psu, self.stratum, folds, rng)

    def without_fpc(self) -> Design:
        lonely = self.sizes == 1
        return replace(self, unsampled=np.where(lonely, self.unsampled > 0, 1.0))


@dataclass(frozen=True)
class Replicated(Design):
    """Published replicate weights: variance = Σ scale × (replicate estimate − estimate)²."""

    ratios: Array  # replicate weight over full weight, a row for each replicate
    scales: Array

    @property
    def df(self) -> float:
        return max(1, int(np.linalg.matrix_rank(self.ratios @ self.ratios.T, rtol=1e-10)) - 1)

    @property
    def groups(self) -> Codes:
        """Units that every replicate lowers together share a PSU."""
        patterns = np.packbits(self.ratios.T < 0.9, axis=1)
        return np.unique(patterns, axis=0, return_inverse=True)[1]

    @property
    def is_clustered(self) -> bool:
        return True

    def deviations(self, contributions: Array) -> Array:
        changes = self.ratios @ contributions - contributions.sum(axis=0)
        return changes * np.sqrt(self.scales)[:, None]

    def weights(self, draws: int, rng: Generator) -> Iterator[Array]:
        yield self.ratios

    def spread(self, shifts: Array, draws: int, rng: Generator) -> Array:
        return rng.standard_normal((draws, len(shifts))) * np.sqrt(self.scales) @ shifts
