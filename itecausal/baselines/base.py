"""Targeted maximum likelihood estimation of average effects."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from itecausal.baselines.known_propensities import known_propensities
from itecausal.baselines.learners import choose_learners
from itecausal.baselines.one_imputation import AnalysisSettings, NuisanceModel
from itecausal.baselines.pooled import ESTIMATE, TargetedFit, fit_targeted
from itecausal.data.arms import NO_ARM
from itecausal.data.limits import MAX_IMPUTATIONS, check_limit
from itecausal.data.study import Study, prepare_study
from itecausal.data.validation import check_count, check_number, require_fitted, require_frame
from itecausal.dropout.imputed import ImputedOutcomes
from itecausal.dropout.sequential import check_assumption, impute_outcomes
from itecausal.errors import SettingError, warn
from itecausal.imputation.study.covariates import CovariateImputations, impute_covariates
from itecausal.inference.folds import assign_folds, default_folds, require_enough_patients
from itecausal.inference.propensity import default_bounds
from itecausal.numerics.arrays import Floats
from itecausal.numerics.parallel import RandomSource, seed_from, stream

# Keys of the random streams that derive from the seed.
_FOLDS, _IMPUTATION, _LEARNERS, _DROPOUT = range(4)


class BaseTMLE:
    """All of `TMLE` but scikit-learn's protocol, whose import would cost a command a second."""

    _fit: TargetedFit

    def __init__(
        self,
        learners: Any = "auto",
        *,
        propensity: Any = None,
        missingness: Any = None,
        truncation: float | None = None,
        folds: int | None = None,
        covariate_method: Any = "auto",
        imputations: int = 10,
        iterations: int = 10,
        rng: RandomSource = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.learners = learners
        self.propensity = propensity
        self.missingness = missingness
        self.truncation = truncation
        self.folds = folds
        self.covariate_method = covariate_method
        self.imputations = imputations
        self.iterations = iterations
        self.rng = rng
        self.n_jobs = n_jobs

    def fit(
        self,
        data: pd.DataFrame,
        outcome: Hashable,
        treatment: Hashable,
        covariates: Any = None,
        *,
        control: Any = None,
        event: Hashable | None = None,
        horizon: float | None = None,
        categorical: Any = None,
        terms: Any = None,
        cluster: Hashable | None = None,
        visits: Any = None,
        dropout: str = "mar",
    ) -> Self:
        """Estimate each arm's mean outcome.

        Parameters
        ----------
        data, outcome, treatment, covariates, control, event, horizon, categorical, terms
            As in `itecausal.SPC.fit`.
        cluster, visits, dropout
            Likewise. Clusters stay whole in the folds, and set the standard errors. With visits,
            or another assumption on dropout, missing outcomes are imputed rather than weighted.

        Returns
        -------
        TMLE
            This estimator.
        """
        m, seed = self._imputations(), seed_from(self.rng)
        study = prepare_study(
            data,
            outcome,
            treatment,
            covariates,
            control=control,
            event=event,
            horizon=horizon,
            categorical=categorical,
            terms=terms,
            cluster=cluster,
            visits=visits,
        )
        plan = self._plan(study, stream(seed, _FOLDS))
        iterations = check_count(self.iterations, "iterations")
        effort: dict[str, Any] = {"iterations": iterations, "n_jobs": self.n_jobs}
        method, assumption = self.covariate_method, check_assumption(dropout, study.outcome)
        seeds = [seed_from(stream(seed, key)) for key in (_IMPUTATION, _DROPOUT)]
        filled = impute_covariates(study, method, m=m, seed=seeds[0], **effort)
        imputed = impute_outcomes(study, method, assumption, imputations=m, seed=seeds[1], **effort)
        if imputed:
            filled = imputed.covariates(study, filled)
        return self._target(study, filled, imputed, plan, seed)

    def fit_like(self, model: Any) -> Self:
        """Fit to the same patients and columns as an SPC, and use its imputations.

        This saves imputing again, so `covariate_method` and `iterations` are not used.

        Parameters
        ----------
        model : SPC
            A fitted model.

        Returns
        -------
        TMLE
            This estimator.
        """
        if not hasattr(model, "ite"):
            raise SettingError(f"fit_like takes a fitted SPC, not a {type(model).__name__}.")
        fit, seed = model._fitted(), seed_from(self.rng)
        plan = self._plan(fit.study, stream(seed, _FOLDS))
        return self._target(fit.study, fit.covariates, fit.imputed, plan, seed)

    def ate(
        self, contrast: Any = None, level: float = 0.95, *, scale: str = "difference"
    ) -> pd.DataFrame:
        """Estimate the average effect in the population that the assigned patients come from.

        Parameters
        ----------
        contrast : (arm, versus), optional
            By default each arm against the control.
        level : float
            The coverage of the interval.
        scale : {"difference", "risk_ratio", "odds_ratio", "ratio"}
            The ratios are marginal: of the arms' risks or odds for a binary outcome, and of their
            means or restricted means for "ratio".

        Returns
        -------
        pandas.DataFrame
            ``arm, versus, estimate, se, lower, upper``. For a ratio, ``se`` is that of its log.
        """
        fit = self._fitted()
        arms, unit = fit.study.arms, np.eye(len(fit.study.arms))
        pairs = arms.contrasts(contrast)
        table = pd.DataFrame([fit.estimate(unit[a] - unit[b], level, scale) for a, b in pairs])
        return self._label_pairs(pairs, 1).join(table.set_axis(ESTIMATE, axis=1))

    def arm_means(self, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate that population's mean outcome if everyone were given each arm.

        Parameters
        ----------
        level : float
            The coverage of the interval.

        Returns
        -------
        pandas.DataFrame
            ``arm, estimate, se, lower, upper``: risks for a binary outcome, restricted means for
            a censored one.
        """
        fit = self._fitted()
        rows = [fit.estimate(weights, level) for weights in np.eye(len(fit.study.arms))]
        table = pd.DataFrame(rows, columns=ESTIMATE)
        table.insert(0, "arm", fit.study.arms.named(range(len(rows))))
        return table

    def cate(self, data: pd.DataFrame | None = None, *, contrast: Any = None) -> pd.DataFrame:
        """Give the difference between each patient's targeted predictions.

        TMLE targets their average, so they come without intervals.

        Parameters
        ----------
        data : pandas.DataFrame, optional
            As in `expected_outcomes`.
        contrast : (arm, versus), optional
            By default each arm against the control.

        Returns
        -------
        pandas.DataFrame
            ``arm, versus, mean`` on the input's index, with each patient's rows together.
        """
        pairs = self._fitted().study.arms.contrasts(contrast)
        index, expected = self._expected(data)
        arm, versus = np.transpose(pairs)
        table = self._label_pairs(pairs, len(index))
        table["mean"] = (expected[:, arm] - expected[:, versus]).ravel()
        return table.set_axis(index.repeat(len(pairs)) if len(pairs) > 1 else index)

    def expected_outcomes(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """Give each patient's targeted prediction in every arm.

        Parameters
        ----------
        data : pandas.DataFrame, optional
            New patients, whose covariates may be incomplete; the folds' models are averaged for
            them. By default the study's patients, each predicted by the fold that held them out.

        Returns
        -------
        pandas.DataFrame
            One column per arm, on the input's index.
        """
        index, expected = self._expected(data)
        return pd.DataFrame(expected, index, pd.Index(self.arms_, tupleize_cols=False))

    def _fitted(self) -> TargetedFit:
        require_fitted(self)
        return self._fit

    def _expected(self, data: pd.DataFrame | None) -> tuple[pd.Index, Floats]:
        fit = self._fitted()
        if data is None:
            return fit.study.index.copy(), fit.expected(None)
        coded = fit.study.encode_new(require_frame(data))
        return data.index.copy(), fit.expected(coded)

    def _label_pairs(self, pairs: list[tuple[int, int]], repeats: int) -> pd.DataFrame:
        arm, versus = map(self._fit.study.arms.named, np.tile(np.transpose(pairs), repeats))
        return pd.DataFrame({"arm": arm, "versus": versus})

    def _imputations(self) -> int:
        m = check_count(self.imputations, "imputations", 2)
        check_limit(m, MAX_IMPUTATIONS, "imputations", "Ten or twenty are usually enough.")
        return m

    def _target(
        self,
        study: Study,
        covariates: CovariateImputations,
        imputed: ImputedOutcomes | None,
        plan: AnalysisSettings,
        seed: int,
    ) -> Self:
        own_seed, m = seed_from(stream(seed, _LEARNERS)), self._imputations()
        fit = fit_targeted(study, covariates, imputed, plan, m, own_seed, self.n_jobs)
        self._fit, self.notes_ = fit, fit.notes
        self.arms_, self.control_ = study.arms.labels, study.arms.labels[study.arms.control]
        self.effect_scale_ = study.outcome.scale
        self.overlap_, self.learners_ = fit.overlap.copy(), fit.learner_table()
        for note in self.notes_:
            warn(note)
        return self

    def _plan(self, study: Study, rng: np.random.Generator) -> AnalysisSettings:
        require_enough_patients(study, "TMLE")
        rows, arms = np.flatnonzero(study.arm != NO_ARM), len(study.arms)
        folds = default_folds(len(rows)) if self.folds is None else self.folds
        fold = assign_folds(study, rows, check_count(folds, "folds", 2), rng)

        def model(setting: str, classes: int) -> NuisanceModel:
            choice = getattr(self, setting)
            if choice is None and setting != "learners":
                choice = "glm" if _is_glm(self.learners) else "auto"
            learners = choose_learners(choice, setting, classes, bool(study.design.names))
            return NuisanceModel(
                learners, None if _is_glm(choice) or not study.design.names else fold
            )

        known, seen = known_propensities(self.propensity, study), study.observed[rows]
        bounds = default_bounds(study.arm[rows], seen, arms) * (known is None or not seen.all())
        if self.truncation is not None:
            if not 0 <= check_number(self.truncation, "truncation") < 1 / arms:
                raise SettingError(
                    f"truncation={self.truncation!r} must be at least 0 and below {1 / arms:.3g}, "
                    "the chance of an arm under equal allocation. Try 0.025."
                )
            bounds = np.full(arms, float(self.truncation))
        outcome = model("learners", 2 if study.outcome.kind == "binary" else 0)
        propensity = model("propensity", arms) if known is None else known
        return AnalysisSettings(
            outcome, propensity, model("missingness", 2), bounds, self.propensity is None
        )


def _is_glm(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "glm"
