"""The steps that a table's times fall in, once all of it has been read."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import LOCAL_ZONE, MARK, show, show_some
from .._time.axis import REPORTS, TimeAxis
from .._time.parsing import NUMBERS
from . import calendars, coverage
from .bins import checked_steps, choose_bins, refuse_strays
from .extent import Extent
from .options import MOST_STEPS, Options
from .signs import empty_steps
from .sums import summed
from .times import grains_of


class Steps(NamedTuple):
    labels: pd.Index
    attrs: dict[str, str]
    of_moments: np.ndarray  # the position of each moment's step
    exposure: np.ndarray | None
    unobserved: np.ndarray


class Timeline:
    """A *moment* is a grain of time that has rows. They are numbered in order, from 0."""

    def __init__(self, dim: Hashable, ends: pd.DataFrame, options: Options) -> None:
        self.dim, self._options = dim, options
        self._bins = bins = choose_bins(dim, pd.Index(ends["value"]).rename(None), options)
        # Pieces that could be read in different ways gave the same grain different numbers.
        grains = grains_of({bins.kind: bins.reading}, options)
        moments = (
            pd.Series(bins.ticks).groupby(grains).agg(first="min", last="max").sort_values("first")
        )
        of_ends = pd.Series(moments.index.get_indexer(grains), ends["grain"].to_numpy())
        self._of_grains = of_ends[~of_ends.index.duplicated()]
        self._moments = moments.assign(bin=bins.steps_of(moments["first"])).reset_index(drop=True)

    def placed(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Return the cells with their moments in place of their grains."""
        cells = cells.copy(deep=False)
        cells[0] = self._of_grains.to_numpy()[self._of_grains.index.get_indexer(cells[0])]
        return cells if self._of_grains.is_unique else summed(cells)

    def describe(self, moment: int) -> str:
        label, stages = self._bins.labels[self._moments["bin"][moment]], self._options.stages
        return f"{self.dim}={show(label if stages is None else stages[label])}"

    def steps(self, cells: pd.DataFrame) -> Steps:
        """Return the steps from the first that has a row to the last, or over the span."""
        options, bins = self._options, self._bins
        amounts = {
            x: np.bincount(cells[0], cells[x], len(self._moments)) for x in ("count", "rows")
        }
        labels, places = self._calendar()
        how = {"first": "min", "last": "max", "count": "sum", "rows": "sum"}
        used = self._moments.assign(**amounts).groupby(places).agg(how)
        if options.max_steps is None:
            refuse_strays(self.dim, labels, used.index.to_numpy())
        exposure, (first, last) = self._exposure(labels, used), used.index[[0, -1]]
        if exposure is not None:
            first, last = np.flatnonzero(exposure)[[0, -1]]
            exposure = exposure[first : last + 1]
        most = options.max_steps or MOST_STEPS
        checked_steps(self.dim, labels[first], labels[last], last - first + 1, most)
        attrs = {LOCAL_ZONE: bins.zone} if bins.zone else {}
        attrs |= {MARK: REPORTS} if options.by_reports and options.stages is None else {}
        unobserved = np.full(last - first + 1, options.absent not in (None, "zero"))
        unobserved[places - first] = False
        steps = Steps(labels[first : last + 1], attrs, places - first, exposure, unobserved)
        if options.absent is None:
            steps = self._without_false_zeros(steps, used.set_axis(used.index - first))
        if (stages := options.stages) is not None:
            names = stages[steps.labels]
            steps = steps._replace(labels=pd.CategoricalIndex(names, names, ordered=True))
        return steps

    def _calendar(self) -> tuple[pd.Index, np.ndarray]:
        """Return all labels, and the position of each moment's. Days may turn out to be months."""
        bins, places = self._bins, self._moments["bin"].to_numpy()
        if self._options.freq is not None:
            return bins.labels, places
        used, back = np.unique(places, return_inverse=True)
        if bins.kind == NUMBERS:
            calendars.refuse_codes(self.dim, bins.labels[used].to_numpy(), np.ptp(used) + 1)
        if not isinstance(bins.labels, pd.DatetimeIndex) or bins.reading.freq is not None:
            return bins.labels, places
        labels, used = calendars.by_months(
            self.dim, bins.labels, used, bins.reading.unit_days == 28
        )
        return labels, used[back]

    def _exposure(self, labels: pd.Index, used: pd.DataFrame) -> np.ndarray | None:
        """Return the covered share of each step, by the span or by where the rows stop."""
        bins, options, extent = self._bins, self._options, Extent.of(self._bins.reading)
        if bins.span is not None:
            shares = coverage.shares(self.dim, labels, bins.edges, bins.span, used)
            if extent.coarse:
                coverage.refuse_dates_of_totals(self.dim, labels, bins.span, used, shares)
            return shares
        if options.freq is None or options.by_reports:
            return None
        if not (ends := coverage.shares_of_ends(bins.edges, used, extent.spacing)):
            return None
        shares = np.zeros(len(labels))
        shares[used.index[0] : used.index[-1] + 1] = 1
        shares[list(ends)] = list(ends.values())
        parts = (f"{share:.0%} of {self.dim}={show(labels[step])}" for step, share in ends.items())
        options.say(
            f"the rows cover {' and '.join(parts)}, which is recorded as an exposure; span= says "
            "otherwise"
        )
        return shares

    def _without_false_zeros(self, steps: Steps, used: pd.DataFrame) -> Steps:
        """Return the steps, where those that are empty beyond chance are unobserved or gone."""
        dim, options = str(self.dim), self._options
        time = xr.Dataset(coords={"time": steps.labels})["time"].assign_attrs(steps.attrs)
        axis = TimeAxis.of(time.rename(time=dim), dim)
        if options.freq is None and empty_steps.are_reports(axis, used):
            options.say(
                f"the times of {dim!r} keep to a calendar of their own, so each is one step, as "
                "with freq='reports'; absent='zero' keeps the steps between them"
            )
            places = used.index.get_indexer(steps.of_moments)
            attrs = steps.attrs | {MARK: REPORTS}
            return Steps(steps.labels[used.index], attrs, places, None, np.zeros(len(used), bool))
        one_time_each = options.span is None and used["first"].equals(used["last"])
        if len(unreported := empty_steps.unreported_steps(axis, used, one_time_each)):
            options.say(
                f"{len(unreported):,} of {len(axis):,} steps have no row, between busy ones, and "
                f"are unobserved: {dim}={show_some(axis.index[unreported])}; absent='zero' makes "
                "them 0"
            )
        steps.unobserved[unreported] = True
        return steps
