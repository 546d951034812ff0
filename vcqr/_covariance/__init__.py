"""From the rows' influences to variances, under each kind of dependence between rows."""
