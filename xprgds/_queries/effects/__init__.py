"""Which components differ between groups of labels, of documents or of steps.

A label's *share* in a component is its factor times the component's size, over the sum of that for
all components. So it does not depend on which of the label's cells were observed. The prior draws a
label with few counts towards equal shares. That is undone, so a share can fall just below 0. A
label with n counts has the weight n / (n + 50).

The effect is the coefficient of a weighted regression of the mean shares on `by` and `adjust`. Its
t statistic, with HC2 errors, is compared with its values under up to 4,999 shuffles of `by`. Shares
are skewed, so Student's distribution would find far too much in a small group. With clusters, whole
clusters are shuffled, and the effect must also pass a wild bootstrap.

Without `counts=`, two variances are added. One is the doubt about the components themselves, from
how the effect varies between samples. The other is for a group with few counts, which the fit
shares out too evenly where components overlap.
"""
