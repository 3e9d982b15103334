"""`RobustPCADetector` is a scikit-learn outlier detector. Its data is (n_samples, n_features)."""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from rpca_cli.errors import InputError
from rpca_cli.solvers.tables.outlier_map import cutoffs
from rpca_cli.solvers.tables.robpca import Ellipsoid

_AMPLE, _FOLDS = 50, 5  # With fewer samples a feature, the cutoff is cross-validated.
_TILE_VALUES = 1 << 20


class RobustPCADetector(OutlierMixin, BaseEstimator):
    """Find samples that lie far from the rest, within their subspace or away from it.

    Features may have any units, and NaN marks a gap.

    Args:
        n_components: an upper bound on the number of components. Unset: as many as the samples
            can support.
        support_fraction: the share of the samples that is trusted, from 0.5 to 1.
        contamination: the share of the training samples that `predict` calls outliers, up to 0.5.
            With "auto", the cutoff is the distance that 97.5% of normal data stay within.

    Attributes:
        location_, scale_: the centre of the trusted samples, and each feature's robust spread.
        components_: (n_components_, n_features), orthonormal rows in units of `scale_`.
        explained_variance_: the trusted samples' variance along each component.
        offset_: `decision_function` is `score_samples` less this.
    """

    offset_: float
    _ellipsoid: Ellipsoid

    def __init__(
        self,
        n_components: int | None = None,
        *,
        support_fraction: float = 0.75,
        contamination: float | str = "auto",
    ) -> None:
        self.n_components = n_components
        self.support_fraction = support_fraction
        self.contamination = contamination

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        rank, share, contamination = self.n_components, self.support_fraction, self.contamination
        if rank is not None and not (isinstance(rank, Integral) and rank > 0):
            raise InputError(f"n_components must be None or a positive integer, not {rank!r}")
        if not (isinstance(share, Real) and 0.5 <= share <= 1):
            raise InputError(f"support_fraction must be from 0.5 to 1, not {share!r}")
        is_share = isinstance(contamination, Real) and 0 < float(contamination) <= 0.5
        if not is_share and contamination != "auto":
            raise InputError(
                f"contamination must be 'auto' or above 0 and up to 0.5, not {contamination!r}"
            )
        samples = self._checked(X, ensure_min_samples=2)
        self._ellipsoid = found = Ellipsoid.of(samples, rank, float(share))
        self.location_, self.scale_ = found.center, found.unit
        self.components_, self.explained_variance_ = found.components, found.variances
        self.n_components_ = len(found.components)
        distances = np.hypot(*self._distances(samples).T)
        if not is_share and _FOLDS <= len(samples) < _AMPLE * samples.shape[1]:
            # A fit to few samples is nearer to them than it will be to new ones.
            for held in np.arange(len(samples)) % _FOLDS == np.arange(_FOLDS)[:, None]:
                others = Ellipsoid.of(samples[~held], rank, float(share))
                distances[held] = np.hypot(*others.distances(samples[held]).T)
        limit = np.quantile(distances, 1 - float(contamination)) if is_share else cutoffs(distances)
        self.offset_ = -float(limit)
        return self

    def distances(self, X: ArrayLike) -> np.ndarray:
        """Return (n_samples, 2): the distance within the subspace, and the distance from it."""
        check_is_fitted(self)
        return self._distances(self._checked(X, reset=False))

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Return minus each sample's robust Mahalanobis distance. Outliers score lower."""
        return -np.hypot(*self.distances(X).T)

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return the scores, shifted so that those of outliers are negative."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return -1 for each outlier, and 1 for every other sample."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def _checked(self, X: ArrayLike, **how: Any) -> np.ndarray:
        floats = [np.float64, np.float32]
        return validate_data(self, X, dtype=floats, ensure_all_finite="allow-nan", **how)

    def _distances(self, samples: np.ndarray) -> np.ndarray:
        tiles = np.array_split(samples, min(len(samples), 1 + samples.size // _TILE_VALUES))
        return np.concatenate([self._ellipsoid.distances(tile) for tile in tiles])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
