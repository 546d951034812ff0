"""The main statistical constants, with their sources or reasons.

`python benchmarks/coverage` is the study behind them. Those that users may change are the defaults
of `vcqr.Tuning`. Other constants can change an answer too, and stay beside the code that they
serve: guards against rounding error, limits on a search, the details of some checks, the rules of
cross-validation, and the shrinkage in the kernels for the standard error.
"""

from typing import NamedTuple

# The rule of thumb.

BANDWIDTH_SCALE = 3.46  # This gives the paper's box half-width, 2 n^(-1/3), on its design.
PLANE_BANDWIDTH = 0.75  # times any bandwidth over two indices, where the bias adds up from both
DENSE_INDEX = 1.2  # Each side of a window holds at most this many times its share of an even index.

# Windows, in effective rows: in all, and in the tail beyond the quantile.

FEWEST_ROWS, FEWEST_BEYOND = 20, 4  # With fewer there is no answer.
FEW_ROWS, FEW_BEYOND = 50, 8  # With fewer the answer is flagged.
ENOUGH_ROWS, ENOUGH_BEYOND = 100, 12  # An automatic window widens to hold these,
SMALL_SAMPLE_SHARE = 0.6  # or this share of a small sample, so that it stays local.
ROWS_PER_COLUMN = 5  # It widens until its columns cost no more than a tenth of the standard error,
MOST_WIDENING = 3  # but by no more than this factor, since the bias grows as its square.
WIDENING_STEP = 1.1
NEGLIGIBLE_ENDS = (1e-6, 0.02)  # of a window's weight: index values there are absent, or too faint
OVERSHOOT = 0.1  # of the bandwidth: a point further beyond the data is not estimated
NEAREST_ROW = 0.5  # of the bandwidth: with no row this near to the point, a fit extrapolates
FAR_FROM_ROWS = 3.5  # standard deviations of a window's places; the corner of a square is at 2.3
SIZE_AT_POINT = 0.4  # of the rows that a window needs: the level at its point rests on this many
LEAST_ASPECT_RATIO = 0.15  # Rows that spread less across a line than along it are on a road.

# The bandwidth from the data. A span is the share of the rows that a window holds.

FEWEST_VALUES = 6  # of the index along each axis: fewer show no curve, and get the rule of thumb
WIDEST_SPAN, SPAN_STEP = 1.35, 1.25  # along each axis; beyond 1, the kernel only gets flatter
CP_PENALTY = 3.0  # times the leverage. Mallows's 2 would too often chase the noise.
CHOICE_SHARE = 0.7  # of the candidates' scatter counts as error; it holds the size on a flat curve
CP_NEIGHBOURHOOD = 0.8  # times the best constant span
# Times the best bandwidth for a local linear fit. That fit must undersmooth, whereas a local
# quadratic one corrects its bias (Calonico, Cattaneo and Farrell, 2018).
LINEAR_FACTOR, QUADRATIC_FACTOR = 0.65, 1.4
BANDWIDTH_SLOPE = 0.6  # the most by which the bandwidth grows with the distance

# Prediction, over one index column and over two. These were chosen by held-out check loss.

PREDICTION_SCALES = (4.5, 3.5)
PREDICTION_SLACK = 1.5  # Bandwidths from the data move towards the rule by up to this factor.
PREDICTION_ROWS, PREDICTION_BEYOND = 60, 5

# Stage one.

MOST_TERMS = 11  # of the series in the index, for each axis: enough to follow four waves
FALSE_SELECTIONS = 0.5  # A search for linear terms expects this many,
FALSE_PER_SELECTION = 0.1  # and this share more for each covariate selected.
VARYING_ODDS = 4  # An effect that only varies along the index is this much less likely.
SMALL_GAIN = 0.1  # of a variance: a round that removes less has not changed the ranking
COLLINEAR = 0.4  # Another column that explains this share of a covariate may hide its effect.
UNEXPLAINED = 1e-4  # of the target's variance: if other columns leave less, it is not identified
NONLINEAR_LEVEL = 0.02  # of the test that linear terms are enough, over the whole dictionary
LENIENT_LEVEL = 2.0  # Once that has rejected, about this many terms may enter by chance.
BLOCK_TERMS = 6  # of a series enter together
FAINT_CURVE = 8  # A term is not tried if its chi-squared in the screening is below this.
SHORTEST_CYCLE = 10  # rows: a shorter one, such as the week in daily data, is left to dummies
DENSE_Z = 2.6  # The global test of many small effects rejects above this.
DENSE_COLUMNS = 0.8  # per effective row; this many leave a fifth of the target's variance
RIDGE = 1e-3  # for columns of variance 1; it only keeps collinear ones from slowing the solver
FOLDS = 5  # of a user's regressor
AFFORDABLE = 0.05  # Columns per effective row: keeping them costs 2.5% of the standard error.
MOST_JOINT_TARGETS = 25  # More than this are a screen.

# The paper's Steps 1 and 2.


class Penalties(NamedTuple):
    """The factors c_b and c_v of the two steps' penalties, and the pilot's threshold."""

    pilot: float
    debias: float
    threshold: float


# By `refit`. A pilot that is itself corrected must be less shrunk than one that only selects.
PENALTIES = {
    "union": Penalties(0.9, 0.95, 0.0),
    "separate": Penalties(0.55, 0.9, 0.4),
    None: Penalties(0.75, 0.45, 0.05),
}
PENALTY_ODDS = 10  # The penalties lie at the largest null score of this many times p covariates.
DEBIAS_MARGIN = 0.9  # Step 2's scores have four entries, and so a larger norm than one.
RELEASE, ROUNDS = 1.0, 3  # A lasso recruits correlates of what it shrinks, so that is freed.
MAX_SUPPORT = 1 / 3  # columns per effective row; a larger fit nearly interpolates
POOR_PILOT = 1.75  # standard errors from the default estimate

# Censoring.

CENSORED_MARGIN = 0.2  # of the noise's sd: a row is used if its quantile is this far from a limit
CENSORED_SHARE = 0.2  # of an estimate's information may lie in rows whose fit passes a limit

# The standard error.

DENSITY_WIDTH = 5.0  # the narrow band's half-width in normal scores, times the rows' cube root
EXTRAPOLATION = 1.5  # A bias that grew as the band's square would ask for 4/3; it grows slower.
SMALL_PULL = 0.0025  # squared, per column: a mean leverage under 1% leaves no gap in the residuals
FAR_RESIDUAL = 8  # times the median: normal noise never gets there, and outliers are held there
MOST_INTERPOLATED = 0.6  # of the weight: with more on the fit, the rest show no density
ENOUGH_SCORES = 75  # With fewer, part of a variance's shortfall is put down to chance.
LEAST_LEFT_BY_FIT = 0.3  # of a row or a cluster: the leverage correction is at most its inverse
COSINES = 0.4  # times dates^(2/3), the rule of Lazarus, Lewis, Stock and Watson (2018)
FALLING_SPECTRUM = 6  # With this likelihood ratio against a flat one, cosines are dropped until
SPECTRAL_BIAS = 1.7  # the relative bias is this over their number, as in that rule's own model,
FEWEST_COSINES = 10  # but a window keeps this many, so that an interval stays of some use.
TILES = 2.0  # in a window, times the cube root of its rows, the rate of Bartlett's kernel
TILINGS = 4  # Each further tiling of the plane steadies a spatial variance less.

# A scan.

FEWEST_CARRIERS = 10  # With fewer, a score has too few values.
NORMAL_Z = 2.0  # Within this the normal stands in for the saddlepoint (Dey and others, 2017).
REFIT_BELOW = 1e-5  # A constant effect with a smaller p-value is fitted, to test whether it varies.
LARGEST_COMBINED = 0.999  # p-value
HIGH_INFLATION = 1.1  # The size of a test at 1e-5 is then two and a half times that.

# Flags.

FALSE_ALARMS = 0.003  # of a check that is made once in a call,
LOCAL_FALSE_ALARMS = 1e-4  # and of one that is made in each window
# For the sum of the target's and the outcome's evidence of dense confounding. With too few rows to
# fit it, the test is weak and is all that stands between the user and a biased interval.
CONFOUNDING_Z = {True: 3.0, False: 2.2}
SUM_SHARE = 0.55  # of the target's variance; for an exact sum, the estimate is about 0.8
HARMFUL_BIAS = 0.4  # standard errors: this lowers coverage from 0.95 to 0.93
SHORT_PANEL = 30  # rows a unit: with fewer, Nickell's bias spreads from a lag to the other effects
FEWEST_DF = 2  # With fewer, Student's t has no variance, and one row or cluster sets the error.
FEW_UNITS = 2.5  # distinct responses, or units that a joint test leaves: two are too few
FEW_CLUSTERS = 20  # With fewer, the cluster sums are too few for a variance.
MANY_LEVELS = 30  # Beside dates, fewer default clusters would set the degrees of freedom.
STUCK = 2.0  # standard errors: if ties hold the fit over this range, they are a point mass
TIED_SHARE = 1 / 6  # of the rows: responses this common are rounded to half their spread or more
# The product of the target's and the scores' shares of variance between so many stretches of time.
# Two random walks give about 0.5.
PERSISTENT, STRETCHES = 0.15, 10
WANDERING = 0.7  # A random walk's share is nearly always above this, and a seasonal series' below.
PERSISTENT_LAG = 0.4  # Such a target does harm if successive influences are correlated this much.
WILD = 4  # times the median standard error: one such point in 20 doubles an average's variance
