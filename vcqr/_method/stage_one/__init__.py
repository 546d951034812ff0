"""Stage one, on all the rows: fit the controls once, so that the windows need not.

The first stage predicts the target, E[D | X, U], and the outcome's model its quantile. Each selects
from one dictionary of terms by one forward search. This is Robinson's (1988) partialling out.
"""
