"""The distribution that a forecast's mean and variance stand for: a gamma, or a negative binomial for counts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # which loads its parts when they are first used

from carechain.operations.smoothing import TINY, Flags, Floats

_POISSON = 1e-6  # a variance within this share of the mean is a Poisson count's
_MANY = 1e5  # packs: past this, a count is as smooth as a gamma, which is far quicker to compute


@dataclass(frozen=True)
class Law:
    """A distribution for each cell. `mean` and `scale`, the variance over the mean, count in packs."""

    mean: Floats
    scale: Floats
    whole: Flags
    pack: Floats

    @classmethod
    def fitted(cls, mean: Floats, variance: Floats, whole: Flags, pack: Floats) -> Self:
        whole, pack = np.broadcast_to(whole, mean.shape), np.broadcast_to(pack, mean.shape)
        packs = np.maximum(mean / pack, TINY)
        return cls(packs, np.maximum(variance / pack**2 / packs, TINY * packs), whole, pack)

    def __getitem__(self, cells: Flags) -> Self:
        return type(self)(self.mean[cells], self.scale[cells], self.whole[cells], self.pack[cells])

    @property
    def _counted(self) -> Flags:
        """Counts that vary less than Poisson's have no negative binomial, and keep the gamma."""
        return self.whole & (self.scale > 1 - _POISSON) & (self.mean < _MANY)

    def _negative_binomial(self) -> tuple[Floats, Floats]:
        """Its size, and the chance of a failure."""
        fails = 1 - 1 / np.maximum(self.scale, 1 + _POISSON)
        return self.mean * (1 - fails) / fails, fails

    def band(self, share: float) -> tuple[Floats, Floats]:
        """A range that holds at least this share, with at most half of the rest below it."""
        tail, shape = (1 - share) / 2, self.mean / self.scale
        low, high = (self.scale * scipy.special.gammaincinv(shape, chance) for chance in (tail, 1 - tail))
        # A gamma is never quite 0, but demand this uneven comes in a few lumps, and often in none.
        low[np.exp(-2 * shape) > tail] = 0
        low, high = (np.where(self.whole, end.round(), end) for end in (low, high))
        if (counted := self._counted).any():
            size, fails = self[counted]._negative_binomial()
            law = scipy.stats.nbinom(size, 1 - fails)
            low[counted] = law.ppf(tail)
            high[counted] = law.ppf(share + law.cdf(low[counted] - 1))
        return low * self.pack, high * self.pack

    def shortage(self, stock: Floats) -> tuple[Floats, Floats]:
        """The demand that a stock is expected to leave unmet, and the chance that it leaves any."""
        packs, counted = stock / self.pack, self._counted
        # The chance that demand exceeds the stock, and the share of all demand that comes when it does.
        chance, share = np.zeros((2, *packs.shape))
        smooth = self[~counted]
        shape, scaled = smooth.mean / smooth.scale, packs[~counted] / smooth.scale
        chance[~counted] = scipy.special.gammaincc(shape, scaled)
        share[~counted] = scipy.special.gammaincc(shape + 1, scaled)
        (size, fails), held = self[counted]._negative_binomial(), np.floor(packs[counted])
        chance[counted] = scipy.special.betainc(held + 1, size, fails)
        share[counted] = np.where(held > 0, scipy.special.betainc(np.maximum(held, 1), size + 1, fails), 1)
        return (self.mean * share - packs * chance) * self.pack, chance
