"""The figures that Munguía, Davalos and Urzua (2019) print."""

# Table 2: the series that each configuration of the nine-state model observes.
NINE_STATES = {"i": "k,s,w,y", "j": "k,s,w", "k": "k,s,y", "l": "k,w,y", "m": "s,w,y", "n": "k,y"}

# Tables 3 and 4: means over 1980-2000 of the data, and of each configuration's estimates.
ACTUAL = {"k": 1.963, "s": 0.201, "delta": 0.149, "n": 0.026, "w": 0.175, "A": 1.442}
ESTIMATES = {
    "a": {"A": 1.453},
    "b": {"A": 1.409},
    "c": {"n": 0.046, "A": 1.528},
    "d": {"delta": 0.167, "A": 1.509},
    "e": {"s": 0.208, "A": 1.455},
    "f": {"k": 2.176, "A": 1.356},
    "g": {"s": 0.164, "n": 0.005, "A": 1.452},
    "h": {"s": 0.184, "delta": 0.151, "A": 1.527},
    "i": {"A": 1.462},
    "j": {"A": 1.401},
    "k": {"w": 0.198, "A": 1.460},
    "l": {"s": 0.196, "A": 1.489},
    "m": {"k": 2.190, "A": 1.493},
    "n": {"s": 0.002, "w": -0.117, "A": 1.440},
}
# The mean squared error of the forecast of k after 2000.
FORECAST_MSE = {
    "a": 0.0086, "b": 0.0450, "c": 0.0091, "d": 0.0129, "e": 0.0151, "f": 0.5083, "g": 0.0130, "h": 0.0287,
    "i": 0.0092, "j": 0.0271, "k": 0.0148, "l": 0.0162, "m": 0.3904, "n": 0.0113,
}  # fmt: skip

# Section 5: least squares on Cobb and Douglas's data.
LEAST_SQUARES = {"alpha": 0.744606, "A": 1.007}
