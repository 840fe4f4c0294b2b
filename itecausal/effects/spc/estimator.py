"""SPC as a scikit-learn estimator."""

from typing import Any, Self

from sklearn.base import BaseEstimator

from itecausal.effects.spc.base import BaseSPC


class SPC(BaseSPC, BaseEstimator):
    """Individual treatment effects under a specified partial correlation.

    Each patient's unseen potential outcomes are treated as missing data. An effect is always
    ``arm`` minus ``versus``. Methods that take ``contrast=(arm, versus)`` give each arm against
    the control without it, and those that take ``rho=`` use it without a refit.

    Parameters
    ----------
    rho : float, matrix, DataFrame or frozen scipy.stats distribution
        The correlation of a patient's potential outcomes given the covariates. No trial can
        estimate it. A matrix follows the order of `arms_`, a DataFrame is labelled with the arms,
        and a distribution is averaged over. For a model that is not normal it is the correlation
        of the normal scores.
    outcome_model : str or scikit-learn regressor, optional
        "shrinkage" (the default), "flexible" and "auto" take any outcome, and shrink the arms'
        differences. "linear", "transformed", "binary", "ordinal" and "survival" fit each arm
        apart. `outcome_model_` says what was fitted.
    covariate_method : str, method or dict
        How missing covariates are imputed; the ``method`` of `itecausal.impute`.
    higher_is_better : bool
        Which direction counts as benefit. It never changes the sign of an effect.
    rng : int, numpy.random.Generator or None
        The source of all randomness.
    n_jobs : int, optional
        The number of joblib workers. Results do not depend on it.
    imputations, iterations : int
        The number of covariate imputations, and the most sweeps in each one's chain.
    """

    def set_params(self, **params: Any) -> Self:
        """Change settings. Results keep describing the fitted outcome model until the next `fit`.

        Parameters
        ----------
        **params
            Arguments of `SPC`.

        Returns
        -------
        SPC
            This estimator.
        """
        if "higher_is_better" in params:
            self._direction_given = True
            self._reading = {**self._reading, "verdict": None}
        return super().set_params(**params)

    def __sklearn_clone__(self) -> Self:
        model = super().__sklearn_clone__()
        model._direction_given = self._direction_given
        return model
