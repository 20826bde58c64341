"""The settings of each model. docs/models.md has their equations."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal

from . import _checks

__all__ = ["BPTF", "GPDPFA", "PGDS", "PRGDS"]

_SMALLEST, _LARGEST = 1e-12, 1e12
_MAY_BE_ZERO = ("eps_theta", "eps_lambda", "tol")
_LIKELIHOODS = ("poisson", "negative_binomial", "bernoulli")
_SEASONS = ("day", "week", "year")

Concentration = float | Literal["learn"] | None


def _number(given: Concentration, default: float) -> float | None:
    """None if it is learned."""
    return None if given == "learn" else given or default


def _season_name(season: str | float) -> str:
    return season if isinstance(season, str) else f"{season:.10g}"


def _seasons(given: Any) -> tuple[str | float, ...]:
    single = isinstance(given, str) or not isinstance(given, Iterable)
    seasons = tuple(
        _checks.choice("a season that is no number", season, _SEASONS)
        if isinstance(season, str)
        else _checks.real_number("a season's number of steps", season, 2, _checks.MAX_LENGTH)
        for season in ([] if given is None else [given] if single else given)
    )
    if len(set(map(_season_name, seasons))) < len(seasons):
        raise ValueError(f"seasons must differ, but are {given!r}")
    return seasons


class _Checked:
    """Checks each setting, and gives it one type so that equal models have equal records."""

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            name, value = field.name, getattr(self, field.name)
            if name == "likelihood":
                value = _checks.choice(name, value, _LIKELIHOODS)
            elif name == "seasons":
                value = _seasons(value)
            elif name == "phi_concentration" and isinstance(value, str):
                if value != "learn":
                    raise ValueError(f"{name} must be a number or 'learn', but is {value!r}")
            elif field.type is bool:
                value = _checks.flag(name, value)
            elif field.type is int:
                value = _checks.whole_number(name, value, 1)
            elif value is not None or field.default is not None:
                least = 0.0 if name in _MAY_BE_ZERO else _SMALLEST
                value = _checks.real_number(name, value, least, _LARGEST)
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class PRGDS(_Checked):
    """The Poisson-randomized gamma dynamical system of Schein et al. (2019), with its priors.

    Parameters
    ----------
    eps_theta
        Added to the shape of each activation θ. At 0, the sparse variant, a component can be
        exactly zero at some steps. The paper's non-sparse variant has 1.
    eps_lambda
        Added, divided by K, to the shape of each weight λ. At 0, weights can be exactly zero.
    a0, b0
        Shape and rate of the gamma priors on ρ and γ.
    alpha0
        Shape and rate of the gamma priors on τ and β. Larger values hold them closer to 1.
    stationary
        Whether all steps share one scale ρ.
    phi_concentration
        Of the Dirichlet prior on the factors. None means `a0`. "learn" gives each label its own,
        drawn with the rest, which makes components far more alike from seed to seed.
    pi_concentration
        Of the Dirichlet prior on the columns of Π. None means `a0`.
    likelihood
        "poisson"; "negative_binomial" for bursty counts, whose dispersion is then learned; or
        "bernoulli" for data that only says whether something happened.
    seasons
        One rhythm or several, which each component follows in its own way or not at all. "day",
        "week" and "year" are read from the dates of the steps. A number is a period in steps, such
        as 7 or 52.18.
    bursts
        Whether each component has noise that lasts one step, apart from its level θ.

    Examples
    --------
    >>> import xprgds
    >>> xprgds.PRGDS(eps_theta=1, stationary=False).eps_theta
    1.0
    """

    eps_theta: float = 0.0
    eps_lambda: float = 1.0
    a0: float = 0.01
    b0: float = 0.01
    alpha0: float = 10.0
    stationary: bool = True
    phi_concentration: Concentration = None
    pi_concentration: float | None = None
    likelihood: str = "poisson"
    seasons: Any = ()
    bursts: bool = False

    @property
    def _season_names(self) -> tuple[str, ...]:
        return tuple(map(_season_name, self.seasons))

    @property
    def _phi_concentration(self) -> float | None:
        return _number(self.phi_concentration, self.a0)

    @property
    def _pi_concentration(self) -> float:
        return self.pi_concentration or self.a0


@dataclass(frozen=True)
class PGDS(_Checked):
    """The Poisson-gamma dynamical system of Schein, Wallach and Zhou (2016), for tensors.

    Parameters
    ----------
    tau
        The rate of the activations θ. Larger values make them smoother.
    gamma
        The total shape of the weights ν, which shrink the transitions of unused components.
    eps
        Shape and rate of the priors on ρ, ξ and β.
    stationary, likelihood
        As for `PRGDS`.
    phi_concentration
        As for `PRGDS`, but None means `eps`.

    Examples
    --------
    >>> import xprgds
    >>> xprgds.PGDS(gamma=25).gamma
    25.0
    """

    tau: float = 1.0
    gamma: float = 50.0
    eps: float = 0.1
    stationary: bool = True
    likelihood: str = "poisson"
    phi_concentration: Concentration = None

    @property
    def _phi_concentration(self) -> float | None:
        return _number(self.phi_concentration, self.eps)


@dataclass(frozen=True)
class GPDPFA(_Checked):
    """Gamma process dynamic Poisson factor analysis (Acharya, Ghosh and Zhou 2015), for tensors.

    Each component is a random walk of its own.

    Parameters
    ----------
    gamma
        The total shape of the weights λ.
    eps
        Shape and rate of the priors on the first θ, c and β.
    stationary
        Whether all steps share one rate c. Only then can the model forecast.
    likelihood
        As for `PRGDS`.
    phi_concentration
        As for `PRGDS`, but None means `eps`.

    Examples
    --------
    >>> import xprgds
    >>> xprgds.GPDPFA(likelihood="negative_binomial").eps
    0.1
    """

    gamma: float = 50.0
    eps: float = 0.1
    stationary: bool = True
    likelihood: str = "poisson"
    phi_concentration: Concentration = None

    @property
    def _phi_concentration(self) -> float | None:
        return _number(self.phi_concentration, self.eps)


@dataclass(frozen=True)
class BPTF(_Checked):
    """Bayesian Poisson tensor factorization (Schein et al. 2015): the same rates at every step.

    It is fitted by variational inference, so `burn_in` and `thin` do not apply to it. Each of
    `chains` is a separate start, and gives `samples` independent draws from its approximation.
    With a single mode nothing factorizes: the posterior is exact, and has one component
    whatever K is.

    Parameters
    ----------
    alpha
        The shape of the gamma prior on the factors.
    a0, b0
        Shape and rate of the gamma prior on each rate, where there is a single mode.
    max_iter, tol
        Stop after this many iterations, or when one raises the bound by less than this share.

    Examples
    --------
    >>> import xprgds
    >>> xprgds.BPTF(max_iter=50).max_iter
    50
    """

    alpha: float = 0.1
    a0: float = 0.01
    b0: float = 0.01
    max_iter: int = 500
    tol: float = 1e-4

    stationary: ClassVar = True
    likelihood: ClassVar = "poisson"


Model = PRGDS | PGDS | GPDPFA | BPTF
