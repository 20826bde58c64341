"""The search for good components that comes before the exact sweeps.

A draw from the priors is too degenerate to start from, and a chain tends to keep the first grouping
of labels that it falls into. So the first three quarters of the burn-in, up to 300 sweeps, are a
*warm-up*, whose moves need not preserve the posterior. Every later sweep is exact. A fit with
`init=` has no warm-up.

For 60% of the burn-in, up to 240 sweeps' worth of time, each chain *climbs* the likelihood from a
random start of its own. The climb takes expected counts in place of drawn ones, and so finds small
components far sooner than noisy sweeps do.

1. **Deal.** A hash of each cell's position puts it in a batch, and up to 64 batches are kept.
2. **Climb.** Each of up to 500 steps shares the counts of some batches among the components, as EM
   does, and moves the factors that way with momentum. Early steps take one batch, whose noise helps
   two chains to end alike. Small components cannot stand that noise, so later steps take as many
   batches as the time allows.
3. **Search.** The climb has a fifth more components than K. In the first 65% of the steps it merges
   copies, and fills the free places by splitting other components.
4. **Prune.** The remaining steps shrink their stride, and merge copies without filling their
   places. If more than K components are left, the pairs that lose least are merged too.
5. **Settle.** The climb knows nothing of the dynamics. So the rest of the warm-up is sweeps that
   learn η, D, θ and any seasons or covariates, with λ, Π and τ still held.

A climb of under 120 steps is too short for components to part, so it skips steps 3 and 4. When the
burn-in ends, every chain's components are renumbered to match the first chain's.
"""
