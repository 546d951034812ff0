"""The statistical constants, which were set by simulation or by judgement, each with its reason.

`python benchmarks/coverage` is the study that set them. Those that users may change are the
defaults of `vcqr.Tuning`. Two other kinds of constant can change an answer, and stay beside the
code that they serve: guards against rounding error, and limits on the work of a search.
"""

from typing import NamedTuple

# The rule of thumb.

BANDWIDTH_SCALE = 3.46  # This gives the paper's box half-width, 2 n^(-1/3), on its design.
PLANE_BANDWIDTH = 0.75  # times that over two indices, where the bias at a peak adds up from both
DENSE_INDEX = 1.2  # Each side of a window holds at most this many times its share of an even index.

# Windows, in effective rows: in all, and on the thinner side of the quantile.

FEWEST_ROWS, FEWEST_BEYOND = 20, 4  # With fewer there is no answer.
FEW_ROWS, FEW_BEYOND = 50, 8  # With fewer the answer is flagged.
ENOUGH_ROWS, ENOUGH_BEYOND = 100, 12  # An automatic window widens to hold these,
SMALL_SAMPLE_SHARE = 0.6  # or this share of a small sample, so that it stays local.
WITHIN_UNITS = 2 / 3  # With fixed effects, it widens to keep this share of what varies in units.
INFORMATIVE_ROWS = 35  # It widens until this many inform about the target, with FEW_BEYOND beyond,
ROWS_PER_COLUMN = 5  # and until its known columns cost no more than a tenth of the standard error,
MOST_WIDENING = 3  # but by no more than this factor, since the bias grows as its square.
FINE_STEP, COARSE_STEP = 1.1, 1.2  # of widening: for rows, and for controls or targets
SHARED_WINDOW = 1.5  # Targets of one fit whose bandwidths are within this ratio share the widest.
NEGLIGIBLE_ENDS = (1e-6, 0.02)  # of a window's weight: index values there are absent, or too faint
OVERSHOOT = 0.1  # of the bandwidth: a point further beyond the data is not estimated
NEAREST_ROW = 0.5  # of the bandwidth: with no row this near to the point, a fit extrapolates
FAR_FROM_ROWS = 3.5  # standard deviations of a window's places; the corner of a square is at 2.3
SIZE_AT_POINT = 0.4  # of the rows that a window needs: the level at its point rests on this many
LEAST_ASPECT_RATIO = 0.15  # Rows that spread less across a line than along it are on a road.

# The bandwidth from the data. A span is the share of the rows that a window holds.

FEWEST_VALUES = 6  # of the index along each axis: fewer show no curve, and get the rule of thumb,
FEWEST_PILOT_ROWS = 150  # and so do fewer effective rows than a parabola's window needs.
PILOT_DEGREE = {1: 9, 2: 4}  # of its polynomials in the ranks, by the number of axes,
PILOT_ROWS = 25  # with this many rows beyond the quantile for each degree
PILOT_BAND = 0.8  # of the rows beyond the quantile: as many lie in the band for the density
SCALE_NEIGHBOURHOOD = 0.2  # the span over which the noise's scale is averaged
BIN_ROWS, BINS = 20, {1: (12, 120), 2: (5, 14)}  # effective rows in a bin; bins along an axis
WIDEST_SPAN, SPAN_STEP = 1.35, {1: 1.3, 2: 1.5}  # Beyond 1, the kernel only gets flatter.
LEAST_SPAN_ROWS = 80
CP_PENALTY = 3.0  # times the leverage. Mallows's 2 would too often chase the noise.
CP_TEMPERATURE = 3.0
CP_NEIGHBOURHOOD = 0.8  # times the best constant span
CP_SHARPENING = 1.0  # of the logarithm of a span's ratio to their geometric mean, if below 1
# By the degree of the fit. A parabola takes the line's best bandwidth (Calonico, Cattaneo and
# Farrell, 2018), and a line must undersmooth.
CP_FACTOR = {1: 0.6, 2: 1.25}
PLANE_CP_FACTOR = 0.75  # times that over two indices, where a peak holds few of the rows
QUANTILE_CP_FACTOR = 1.5  # times that for a conditional quantile, whose polynomial is a degree up
BANDWIDTH_SLOPE = 0.6  # the most by which the bandwidth grows with the distance
CURVED_CP = 15  # A control's or the intercept's curve counts if following it lowers Cp this much,
NUISANCE_MISFIT = 0.05  # and then may add this share to the variance of the pseudo-response,
MISFIT_Z = 4  # or more where that is within this many standard errors of none.
UNADJUSTED_WIDENING = 2  # times the rule of thumb, where dense confounding could not be removed
DRIFT_LEVEL = 0.003  # of the test that the target's mean is constant along the index

# Prediction, by the number of index columns. These were chosen by held-out check loss.

PREDICTION_SCALE = {1: 4.5, 2: 3.5}
PREDICTION_SLACK = 1.5  # Bandwidths from the data move towards the rule by up to this factor.
PILOT_PENALTY = 0.9  # It selects the covariates whose curves set the bandwidth.
PREDICTION_ROWS, PREDICTION_BEYOND = 60, 5
# In bandwidths. The small excess keeps rounding from deciding a tie.
KNOT_SPACING = {1: (1 + 1e-6) / 3, 2: (1 + 1e-6) / 2}

# Selection.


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
MOST_JOINT_TARGETS = 25  # More than this are a screen, not a model, and are fitted one by one.
MAX_SUPPORT = 1 / 3  # columns per effective row; a larger refit nearly interpolates
FEWEST_SLOPED = 8  # Over two indices, only controls weaker than this many may lose their slopes.
AFFORDABLE = 0.1  # Columns per effective row: keeping them costs 5% of the standard error.
MOST_UNSELECTED = 204  # columns: a fit costs their square, so with more it is faster to select
MOST_UNSELECTED_CELLS = 4e6  # and so it is with more than these, if a fit may take all the rows
# For time's sake. Means are exact for one factor, so the largest has less need than the others.
MOST_DUMMIES = (60, 250)
MANY_LEVELS = 30  # A factor with more is tested as a whole, as no single level need stand out.
POOLED_INTERCEPT_DEGREE = 7  # in the index's rank, so that a drift is not taken for confounding
POOLED_COEFFICIENT_DEGREE = 2
MOST_POOLED_CONTROLS = 400  # No window could hold more at a bearable cost.
OUTCOME_REFITS = 4  # of the outcome's model on all rows
FALSE_SELECTIONS = 0.5  # The joint search on all rows expects this many,
FALSE_PER_SELECTION = 0.1  # and this many more for each covariate selected.
FEW_FALSE_SELECTIONS = 0.125  # The searches that only back that one up expect this many.
VARYING_TERM_PENALTY = 3.0  # in chi-squared: an effect that only varies is a quarter as likely
COLLINEAR = 0.4  # Other columns that explain this share of a covariate may hide its effect.
UNEXPLAINED = 1e-4  # of the target's variance: if other columns leave less, it is not identified

# A screen refits a target exactly unless it passes all of these.

SCREEN_Z = 3.0  # Its score tests stay below this, so that every finding is an exact fit.
SCREEN_LEVEL = 0.01  # of the test that a covariate predicts it in the window, beyond its controls
SCREEN_UNEXPLAINED = 1e-3  # Its controls leave this much of every combination of its columns.
SCREEN_ROWS = (
    15  # This many rows carry its estimate, as fewer give a score that is far from normal.
)

# The target's prediction.

NONLINEAR_LEVEL = 0.02  # of the test that lines are enough, over the whole dictionary
LENIENT_LEVEL = 2.0  # Once that has rejected, about this many terms may enter by chance.
SERIES_COLUMNS = (0.1, 0.3)  # per effective row: the most for lenient terms, and for all
CURVED_CONTROLS, PAIRED_CONTROLS = 12, 32  # The likeliest are tried for curves, and for products.
PARTNERED_CONTROLS = 6  # The likeliest of all are tried for products with every other.
BAND_WIDTH = {1: 6, 2: 3}  # frequencies along each axis, by the number of axes
SHORTEST_CYCLE = 10  # rows: a shorter one, such as the week in daily data, is left to dummies
LINE_DEGREE = {0: 1, 1: 11, 2: 3}  # of a linear effect on the target, by the index's axes,
VARYING_DEGREE = {0: 1, 1: 4, 2: 2}  # and of any other
VARYING_LEVEL = 0.1  # of the test that the many small effects keep their strength along the index
FEWEST_DENSE = 8  # Among fewer unselected controls, the search for lines misses nothing.
DENSE_Z = 2.6  # The global test of those effects rejects above this,
VARYING_DENSE_Z = 4.8  # or above this for the strength that fits best, whose null mean is over 2.
DESIGN_EFFECT_ERROR = 0.25  # relative; the long-run variance of a persistent series is that rough
DENSE_COLUMNS = 0.8  # per effective row; this many leave a fifth of the target's variance
RIDGE = 1e-3  # for columns of variance 1; it only keeps collinear ones from slowing the solver
DETERMINED = 0.02  # of what lines leave: a target with less left is a function of the controls
SMOOTH = 0.07  # So is one whose rank's steps along a variable average this share of its spread.
MISFIT_SHARED_Z = (
    3.3  # In a screen, a target is searched if it is this close to the outcome's terms.
)
SUM_SHARE = 1 / 6  # So is one of which all the controls explain this much more than by chance.
FOLDS = 5  # of a user's regressor

# Censoring. Spreads are standard deviations of the noise.

CENSORED_STEPS = 3  # from the quantile that the limits touch least to the one that is wanted
CENSORED_MARGIN = 0.2  # spreads: a row is used if its fitted quantile is this far from the limits
CENSORED_TAIL = 1.0  # spreads: a tail of this scale continues a normal density at such a limit
CENSORED_SHARE = 0.2  # of an estimate's information may lie in rows whose fit passes a limit
CENSORED_Z = 2.5  # The pull of such rows must be this far from chance.

# The standard error.

DENSITY_WIDTH = 5.0  # the narrow band's half-width in normal scores, times the rows' cube root
EXTRAPOLATION = 1.5  # A bias that grew as the band's square would ask for 4/3; it grows slower.
FAR_RESIDUAL = 8  # times the median: normal noise never gets there, and outliers are held there
MOST_INTERPOLATED = 0.6  # of the weight: with more on the fit, the rest show no density
ENOUGH_SCORES = 75  # With fewer, part of a variance's shortfall is put down to chance.
LEAST_LEFT_BY_FIT = 0.3  # of a cluster's piece: the leverage correction is at most its inverse
COSINES = 0.4  # times dates^(2/3), the rule of Lazarus, Lewis, Stock and Watson (2018)
FALLING_SPECTRUM = 6  # With this likelihood ratio against a flat one, cosines are dropped until
SPECTRAL_BIAS = 1.7  # the relative bias is this over their number, as in that rule's own model,
FEWEST_COSINES = 10  # but a window keeps this many, so that an interval stays of some use.
TILES = 2.0  # in a window, times the cube root of its rows, the rate of Bartlett's kernel
TILINGS = 4  # Each further tiling of the plane steadies a spatial variance less.

# Flags.

FALSE_ALARMS = 0.003  # of each check, per call,
DISTINCT_WINDOWS = 10  # for a grid with about this many windows that do not overlap
# For the sum of the target's and the outcome's evidence of dense confounding. With too few rows to
# fit it, the test is weak and is all that stands between the user and a biased interval.
CONFOUNDING_Z = {True: 3.0, False: 2.2}
VARYING_Z = 0.8  # more is needed of an effect on the outcome that only varies
OUTCOME_Z = 1.0  # Of that evidence, the outcome must give this much.
OMITTED_LEVEL = 0.02  # for the outcome, once the target is known to have curves or products
HARMFUL_BIAS = 0.4  # standard errors: this lowers coverage from 0.95 to 0.93
HARMFUL_DEPENDENCE = 0.2  # So does a variance that is too small by this share.
DEPENDENCE_LEVEL = 1e-4  # of each test for that, since a call makes about 50 distinct ones
SHORT_PANEL = 30  # rows a unit: with fewer, Nickell's bias spreads from a lag to the other effects
HEAPED = 0.5  # Kish's count of the index's values over their number; dates have about 1.
FEW_UNITS = 2.1  # Two rows or clusters leave one degree of freedom, and fewer leave none.
FEW_BLOCKS = 2.5  # of dates or of a map in a window, or of degrees of freedom left to a joint test
FEW_CLUSTERS = 20  # With fewer, the cluster sums are too few for a variance.
STUCK = 2.0  # standard errors: if ties hold the fit over this range, they are a point mass
TIED_SHARE = 1 / 6  # of the rows: responses this common are rounded to half their spread or more
FEWEST_PLACES = 20  # With fewer index values, the test of neighbours is far from normal.
# By the number of index columns: the lags that it looks at, and the share of the variance's rise
# that they show. Over two columns, the rows' order brings only some neighbours together.
NEIGHBOUR_LAGS = {1: (1, 1), 2: (6, 1 / 3)}
# The product of the target's and the scores' shares of variance between so many stretches of time.
# Two random walks give about 0.5.
PERSISTENT, STRETCHES = 0.15, 10
WANDERING = 0.7  # A random walk's share is nearly always above this, and a seasonal series' below.
PERSISTENT_LAG = 0.4  # Such a target does harm if successive influences are correlated this much.
WILD = 4  # times the median standard error: one such point in 20 doubles an average's variance

# The paper's estimators.

FEWEST_IN_BAND = 8  # rows: Powell's density needs them
POOR_PILOT = 1.75  # standard errors from the default estimate
