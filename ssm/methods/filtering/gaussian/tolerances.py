"""Thresholds that every Gaussian filter shares, so that backends take the same decisions.

Each is relative to the quantity's own scale, so none depends on units.
"""

# A pivot or a variance this small is rounding, and counts as zero.
SINGULAR = 1e-14
# A factorisation leaves its natural order for a pivot this much smaller than the best.
REORDER = 1e-6
# A noise-free observation whose predicted variance is this small is known already,
REDUNDANT = 1e-13
# and must then agree with its prediction: to this share of the prior spread, or of its own size.
AGREEMENT_SPREAD = 1e-5
AGREEMENT_SIZE = 1e-9
# Noise with a standard deviation this small, beside the observed value, is none.
NOISELESS = 1e-14
# Noise below this share of an observation's variance is too faint for the plain update P - K S K'.
FAINT = 1e-6
# An update that leaves this little of a variance may also leave the covariance indefinite.
SHARP = 1e-8
# A sum in the diffuse part that is this small, beside its terms, has cancelled.
CANCELLED = 1e-10
# The smoother changes form once its terms outgrow the filtered and the smoothed variance by these factors.
SWOLLEN_FILTERED = 1e3
SWOLLEN_SMOOTHED = 1e6
