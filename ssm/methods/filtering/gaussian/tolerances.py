"""Thresholds that every Gaussian filter shares. Each is relative to its own quantity, so none depends on units."""

import sys

EPSILON = sys.float_info.epsilon

# A pivot or a variance this small is rounding, and counts as zero.
SINGULAR = 1e-14
# A factorisation leaves its natural order for a pivot this much smaller than the best.
REORDER = 1e-6
# In a square root, a sum this small beside its terms has cancelled.
CANCELLED = 1e-12
# Noise with a standard deviation this small, beside the observed value, is none.
NOISELESS = 1e-14
# A noise-free observation that is known already must agree: to this share of the prior spread, or of its own size.
AGREEMENT_SPREAD = 1e-5
AGREEMENT_SIZE = 1e-9

# The covariance form loses too many digits of a variance that is this small beside the terms that make it,
FAINT = 1e-6
# and is taken up only once a row has kept this far from that.
SAFE = 1e-4
# Those terms include the larger variances of earlier rows, whose weight fades by this factor a row.
FADING = 0.9
# It also leaves noise whose standard deviation is this small, beside the observed value, to the square-root form.
FINE = 1e-10
# The smoother leaves it where its terms outgrow the smoothed variance by this factor.
SWOLLEN = 1e5
# The square-root form takes over from there only if that is at most this factor, in every direction.
SWOLLEN_ANYWHERE = 1e6

# Rounding errors add up, to about this many times that of one operation.
ACCUMULATED = 100.0
# A run warns of rounding errors above this many standard deviations.
NOTICEABLE = 1e-4
# Sigma points lie far enough apart for rounding to move their mean by no more than this many.
UNNOTICEABLE = 1e-8
# A state is entangled with others if its variance alone would give an observation this many times its noise.
# Holding it at a bound must then move those others too, or it would undo what the observation said.
ENTANGLED = 100.0
# A sigma point goes at most this share of the way to a bound, where a function may have a pole.
TOWARD_BOUND = 0.9
