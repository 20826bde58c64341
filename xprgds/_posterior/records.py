"""What a posterior's attributes hold as JSON, as typed records. docs/formats.md lists them."""

import dataclasses
import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from .._terms import registry
from .._terms.base import Json, Term
from .._version import __version__
from ..models import Model
from ..samplers._likelihoods import likelihood_named
from ..samplers._models.outline import COMPONENT, DOCUMENT_DISPERSION, Outline, Variable
from ..samplers._models.registry import model_named, sampler_type

FORMAT = 7
HISTORY = "history_record"  # the attribute of a forecast with history
RECORDS_EVER_OBSERVED = "records_ever_observed"
_PLAIN = "K", "chains", "burn_in", "samples", "thin", "nan", "time_dim", "modes", "init"
# These are recorded unless they are empty.
_OPTIONAL = (
    *("requested", "eta_rates", "left_out", "self_pairs"),
    *("as_given", "starts", "anchors", "documents"),
)

ANCHOR_PRIOR, ANCHOR_LABEL = "anchor_prior", "anchor_label"
_ANCHOR_PRIOR = Variable((ANCHOR_LABEL,), long_name="prior counts of each label of an anchor")
DOCUMENTS_PER_STEP = "documents_per_step"
_DOCUMENT_DISPERSION = Variable((COMPONENT,), long_name="variance over mean of a document's count")

Attrs = Mapping[Hashable, Json] | Mapping[str, Json]


@dataclass(frozen=True)
class Settings:
    """Of a fit. `burn_in` and `thin` are None until they are decided."""

    model: Model
    K: int
    chains: int
    burn_in: int | None
    samples: int
    thin: int | None
    nan: str
    time_dim: str
    modes: list[str]
    init: bool
    requested: Mapping[str, str | float] = field(default_factory=dict)  # what the fit decided
    eta_rates: list[float] = field(default_factory=list)  # of η's prior by mode, unless all are 1
    left_out: list[list[int]] = field(default_factory=list)  # the positions of gross cells
    self_pairs: list[list[str]] = field(default_factory=list)  # modes whose diagonal is hidden
    as_given: list[str] = field(default_factory=list)  # what the caller would not have set aside
    # By chain, the chain that `init=` started it from, unless they all differ.
    starts: list[int] = field(default_factory=list)
    # By name and mode, the positions of the labels. Their components are the first ones.
    anchors: Mapping[str, Mapping[str, list[int]]] = field(default_factory=dict)
    documents: str | None = None  # their mode. Dated documents leave it out of `modes`
    terms: tuple[Term, ...] = ()

    @classmethod
    def read(cls, attrs: Attrs, where: str = "this Dataset") -> "Settings":
        """From a posterior's attributes, once its format is known to be readable."""
        if "xprgds_format" not in attrs or "settings" not in attrs:
            raise ValueError(
                f"{where} is not an xprgds posterior: it lacks the attributes that fit() sets. "
                "If arithmetic dropped them, use xr.set_options(keep_attrs=True)"
            )
        if attrs["xprgds_format"] > FORMAT:
            raise ValueError(
                f"{where} has format {attrs['xprgds_format']}, written by xprgds "
                f"{attrs.get('xprgds_version')}, but xprgds {__version__} reads up to format "
                f"{FORMAT}; upgrade xprgds"
            )
        return cls.parse(attrs["settings"])

    @staticmethod
    @lru_cache(64)
    def parse(text: str) -> "Settings":
        record = json.loads(text)
        parameters = dict(record["model"])
        model = model_named(parameters.pop("name"))(**parameters)
        plain, terms = {name: record[name] for name in _PLAIN}, registry.recorded(model, record)
        return Settings(
            model, **plain, **{x: record[x] for x in _OPTIONAL if x in record}, terms=terms
        )

    def record(self) -> dict[str, Json]:
        model = {"name": type(self.model).__name__} | dataclasses.asdict(self.model)
        record = {"model": model} | {name: getattr(self, name) for name in _PLAIN}
        record |= {name: x for name in _OPTIONAL if (x := getattr(self, name))}
        return record | {term.key: x for term in self.terms if (x := term.record()) is not None}

    def attrs(self) -> dict[str, int | str]:
        return {"xprgds_format": FORMAT, "settings": json.dumps(self.record())}

    @property
    def dims(self) -> list[str]:
        return [self.time_dim, *self.modes]

    @cached_property
    def outline(self) -> Outline:
        outline = sampler_type(self.model).outline_of(self.model)
        for term in self.terms:
            outline = term.outlined(outline)
        if self.documents is None:
            return outline
        variables = {**outline.variables, DOCUMENT_DISPERSION: _DOCUMENT_DISPERSION}
        return dataclasses.replace(outline, variables=variables)

    @property
    def has_dated_documents(self) -> bool:
        return self.documents is not None and self.documents not in self.modes

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Return all that a sample holds. `loglik` is last, since writing it marks one as done."""
        likelihood, modes = likelihood_named(self.model.likelihood), self.modes
        return {
            **self.outline.variables,
            **{
                f"phi_{m}": Variable((COMPONENT, m), long_name=f"weight φ of each {m}")
                for m in modes
            },
            **{
                f"eta_{m}": Variable((m,), long_name=f"prior weight η of each {m}")
                for m in modes
                if self.outline.learns_prior
            },
            **({ANCHOR_PRIOR: _ANCHOR_PRIOR} if self.anchors else {}),
            **{name: Variable(long_name=name) for name in likelihood.variables},
            "loglik": Variable(long_name="log-likelihood of the observed cells"),
        }

    @property
    def term_coords(self) -> list[str]:
        return [name for term in self.terms for name in term.coords]


class Transformed(NamedTuple):
    """How a posterior came from `transform`."""

    seed: str
    sweeps: int
    follows: bool
    unknown_labels: Mapping[str, int]
    unknown_counts: int
    masks_of_fit: int | None = None  # how many of its `observed` masks, from the first, are those
    along: str | None = None  # the mode whose labels are new, unless the steps are


class Pooled(NamedTuple):
    """How a posterior came from `pool`."""

    samples: int  # from each chain, one chain after another
    K: int  # of the fit
    coords: list[str]  # the names of those for each component's match, and whether it is trusted
    independent: bool  # whether the chains were


class Origin(NamedTuple):
    """What a posterior remembers of the counts that it was made from."""

    shape: list[int]  # before any selection
    masks: list[str]
    nan_cells: bool
    unseen_labels: Mapping[str, list[str]]
    transform: Transformed | None
    is_forecast: bool
    pooled: Pooled | None
    nan_mask: str | None  # the mask that has the NaN cells
    has_history: bool  # whether it is a forecast with history
    records_ever_observed: bool

    @property
    def forgot_nan(self) -> bool:
        return self.nan_cells and self.nan_mask not in self.masks

    @classmethod
    def read(cls, attrs: Attrs) -> "Origin":
        transform = json.loads(attrs.get("transform", "null"))
        return cls(
            json.loads(attrs["shape"]),
            json.loads(attrs.get("masks", "[]")),
            bool(attrs.get("nan_cells")),
            json.loads(attrs.get("unseen_labels", "{}")),
            transform and Transformed(**{k: transform.get(k) for k in Transformed._fields}),
            "forecast_seed" in attrs,
            Pooled(**json.loads(attrs["pooled"])) if "pooled" in attrs else None,
            attrs.get("nan_mask"),
            HISTORY in attrs,
            RECORDS_EVER_OBSERVED in attrs,
        )
