"""What `model="auto"` chooses. docs/choosing.md has the evidence."""

from dataclasses import replace

from .._counts.counts import Scanned
from ..models import PRGDS

FOR_COUNTS = PRGDS(likelihood="negative_binomial", phi_concentration="learn")
"""It also stands in until the data is read, since it takes any counts and has every variable."""

_ENOUGH_ONES = 100  # with fewer, counts of rare events could be all 1 by chance


def choose_model(scanned: Scanned, boolean: bool) -> PRGDS:
    ones = scanned.binary and scanned.nonzeros >= _ENOUGH_ONES
    return replace(FOR_COUNTS, likelihood="bernoulli") if boolean or ones else FOR_COUNTS
