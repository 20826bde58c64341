"""The settings of each model."""

from dataclasses import dataclass
from typing import ClassVar

from . import _checks

__all__ = ["PRGDS"]

_SMALLEST, _LARGEST = 1e-12, 1e12


@dataclass(frozen=True)
class PRGDS:
    """The Poisson-randomized gamma dynamical system of Schein et al. (2019).

    The defaults are the paper's. docs/model.md has the equations.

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
    phi_concentration, pi_concentration
        Of the Dirichlet priors on the factors and on the columns of Π. None means `a0`.
    likelihood
        The distribution of a count given its rate. Only "poisson" is available.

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
    phi_concentration: float | None = None
    pi_concentration: float | None = None
    likelihood: str = "poisson"

    _variables: ClassVar = ("theta", "h", "lambda_", "g", "pi", "rho", "tau", "beta", "gamma")

    def __post_init__(self) -> None:
        least = {"eps_theta": 0.0, "eps_lambda": 0.0} | dict.fromkeys(
            ("a0", "b0", "alpha0", "phi_concentration", "pi_concentration"), _SMALLEST
        )
        for name, bound in least.items():
            value = getattr(self, name)
            if value is not None or not name.endswith("concentration"):
                object.__setattr__(self, name, _checks.real_number(name, value, bound, _LARGEST))
        object.__setattr__(self, "stationary", _checks.flag("stationary", self.stationary))
        _checks.choice("likelihood", self.likelihood, ["poisson"])

    @property
    def _phi_concentration(self) -> float:
        return self.phi_concentration or self.a0

    @property
    def _pi_concentration(self) -> float:
        return self.pi_concentration or self.a0


Model = PRGDS
_MODELS: dict[str, type[Model]] = {"PRGDS": PRGDS}


def _check_model(model: object) -> None:
    if type(model) not in _MODELS.values():
        choices = ", ".join(f"xprgds.{name}()" for name in _MODELS)
        raise TypeError(f"model must be one of {choices}, but is {model!r}")
