"""TMLE as a scikit-learn estimator."""

from sklearn.base import BaseEstimator

from itecausal.baselines.base import BaseTMLE


class TMLE(BaseTMLE, BaseEstimator):
    """Doubly robust average effects, by targeted maximum likelihood.

    The estimate is consistent if either the outcome model is right, or the models of the arm and
    of missing outcomes are. Censoring is weighted out first, by a Cox model in each arm that must
    be right in either case. An effect is always ``arm`` minus ``versus``.

    Parameters
    ----------
    learners : "auto", "glm", scikit-learn estimator, or a list or dict of estimators
        The outcome model. "auto" is a cross-fitted super learner; "glm" is main-terms regression
        without cross-fitting. Your own estimators are cross-fitted and stacked. They are given
        the standardised model columns, then an indicator for each arm but the first.
    propensity : optional
        The chance of each arm. To estimate it: "auto", "glm" or classifiers, as for `learners`.
        If it is known: "randomised" for the arms' shares; a dict from arm to chance; a DataFrame
        on the data's index with a column per arm; or, with two arms, the chance of the arm that
        is not the control, as a number or one per row. By default "glm" if `learners` is, and
        otherwise "auto"; with clusters that look randomised, the arms' shares.
    missingness : "auto", "glm" or classifiers, optional
        The model of whose outcome is observed, with the same default.
    truncation : float, optional
        The floor under the chance of an arm with an observed outcome. By default 5 / (√n ln n),
        at most half the arm's share; none for known propensities with complete outcomes.
    folds : int, optional
        By default 10 under 500 patients, and otherwise 5.
    covariate_method, imputations, iterations
        How missing covariates are imputed, as in `itecausal.SPC`.
    rng : int, numpy.random.Generator or None
        The source of all randomness.
    n_jobs : int, optional
        The number of joblib workers. Results do not depend on it.

    Attributes
    ----------
    arms_ : tuple
        The arms, in sorted or category order.
    control_ : label
        The arm that is subtracted from the others.
    effect_scale_ : str
        What an effect is a difference in.
    overlap_ : pandas.DataFrame
        For each arm: its ``patients``, those ``with_outcome``, ``min_propensity`` and
        ``max_propensity`` over everyone, the ``bound``, how many patients were ``truncated`` to
        it, and the ``effective_patients`` left after weighting.
    learners_ : pandas.DataFrame
        Each ``model``'s ``learner``, its ``weight`` and its root mean squared ``error``.
    notes_ : tuple of str
        The warnings that the fit gave.
    """
