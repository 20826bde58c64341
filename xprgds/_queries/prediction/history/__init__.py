"""Forecasts that join the components with each cell's own history.

A cell that has had a count gets a weighted mean of a few simple forecasts: the components'; its own
level; and that level with the components' seasons, or with a season of its own. A level is the sum
of the cell's counts over the sum of its exposures, under weights that halve with age. The
half-lives are 0.3, 2.5 and 20 steps. None continues a trend, which gained nothing on real tables.

**The weights** are not negative, add up to 1, and depend on the lead. They come from robust least
squares, on forecasts from up to 32 earlier origins for up to 3,000 cells. The fit has seen those
steps, which flatters the components. So the weights found with them are averaged with those found
without them. The means of very rare cells are then scaled to add up to their counts.

**The noise** is negative binomial, or binomial where a cell varies less than a Poisson count. The
logarithm of its variance is linear in those of the mean, the lead and the cell's recent errors.
Each future has one of four levels of noise, which gives heavy tails.

**Shared errors** are two gamma shocks of mean 1: one to all cells, and one to each component. Their
variances are fitted to the errors of the totals. The first is then raised until the 90% bands would
have held 90% of the earlier totals. Shocks and noise last from step to step, as far as they did in
the trials. `score` and `anomalies` use the futures' mean and variance at each level of noise, so
they do not depend on `draws`.

**Cells without a count** keep the components' rates, scaled to the share of recent counts that fell
in such cells. `anomalies` does not search their zeros.

The history needs four observed steps, with a count before the last. It may start later than the
fit, or earlier unless the fit had an exposure over time. Cells that the fit's masks hide stay
hidden, also held-out ones. The time follows the steps times the cells that have had a count.
"""
