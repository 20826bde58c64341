"""The terms that there are, and the loops over them. A new one needs its class and a place here.

Samplers see no labels, so a term has two halves: a `Term` of `_terms/base.py`, and one of
`samplers/_models/term.py`. The two files called `bursts.py` are the shortest example. For gamma
weights at knots over time, subclass `CurveTerm` and `Curves`. A conditional gets the rest of the
rate from `other_terms`, so a new term changes no other conditional.

A new term also needs a higher `FORMAT`, a joint-distribution test, and a planted case in
tests/terms/test_cross_table.py. Any input is an argument in `accessor.py` and `_simulate.py`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import xarray as xr

from .._counts import origin
from .._counts.counts import Counts, Scanned
from .._counts.reading import Reader
from ..models import Model
from ..samplers._likelihoods import Likelihood
from ..samplers._likelihoods.poisson import Poisson
from ..samplers._models.base import Design
from .base import Coords, Fit, Given, Json, Known, Onward, Posterior, Term
from .bursts import Bursts
from .covariates import Covariates
from .exposure import Exposure
from .seasons import Seasons

TERMS: list[type[Term]] = [Seasons, Covariates, Bursts, Exposure]
"""In the order in which a sweep draws and multiplies them."""


class Inputs(Counts):
    """The counts of a fit, with all that is known besides."""

    def __init__(
        self,
        da: xr.DataArray,
        time_dim: Hashable | None,
        observed: object,
        heldout: object,
        nan: str,
        **given: object,
    ) -> None:
        super().__init__(da, time_dim, observed, heldout, nan)
        given = {name: origin.renamed(x, self.renamed) for name, x in given.items()}
        self.known = aligned(given, self.da, self.dims, self.covered)
        self.masks += [mask for known in self.known.values() for mask in known.masks(self)]

    def known_at(self, steps: slice) -> dict[str, Known]:
        return {name: known.at(steps) for name, known in self.known.items()}

    def scan(self, read: Reader, likelihood: type[Likelihood] = Poisson) -> Scanned:
        scanned = super().scan(read, likelihood)
        more = {name: x for known in self.known.values() for name, x in known.fingerprint().items()}
        return replace(scanned, fingerprint=scanned.fingerprint | more)


def aligned(
    given: Given, da: xr.DataArray, dims: Sequence[str], covered: xr.DataArray | None = None
) -> dict[str, Known]:
    """The known inputs, on the labels of some counts. `covered` is what `span=` gave those."""
    by_name = {
        x.argument: x.aligned(given.get(x.argument), da, dims, covered) for x in TERMS if x.argument
    }
    return {name: known for name, known in by_name.items() if known is not None}


def without_learning(known: Mapping[str, Known]) -> dict[str, Known]:
    """The inputs that any model can take, since nothing about them is learned."""
    plain = {kind.argument for kind in TERMS if kind.in_units}
    return {name: x for name, x in known.items() if name in plain}


def planned(fit: Fit) -> tuple[tuple[Term, ...], Coords]:
    plans = [plan for kind in TERMS if (plan := kind.planned(fit))]
    return tuple(term for term, _ in plans), {k: x for _, each in plans for k, x in each.items()}


def recorded(model: Model, settings: Mapping[str, Json]) -> tuple[Term, ...]:
    return tuple(term for kind in TERMS if (term := kind.recorded(model, settings)))


def in_design(terms: Sequence[Term], design: Design, dims: Sequence[str], coords: Coords) -> Design:
    for term in terms:
        design = term.in_design(design, dims, coords)
    return design


def at_new_steps(
    fitted: Posterior, frame: xr.Dataset, steps: Onward, given: Given
) -> tuple[xr.Dataset, tuple[Term, ...]]:
    """The frame of a forecast or a transform with its terms, and their records."""
    terms = []
    for kind in TERMS:
        value = given.get(kind.argument or "")
        if (term := kind.of(fitted)) is not None:
            frame = term.at_new_steps(fitted, frame, steps, value)
            term = term.after(frame, value, fitted.time_dim)
        elif value is not None:
            raise ValueError(f"{kind.argument}= is for a fit that had it, and this one had none")
        if brought := kind.brought_by(frame, steps, term):
            term, frame = brought[0], frame.assign_coords(brought[1])
        terms += [term] if term else []
    return frame, tuple(terms)
