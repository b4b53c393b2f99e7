"""The Kalman filter and smoother in NumPy, for any way of linearising a model.

A belief has two forms. `covariance` is the textbook one, and the fast one. `square_root` keeps its digits where that
would not: under a diffuse or wide start, faint noise, or states that the data can hardly tell apart. A series takes
the second form for as many leading rows as need it. If a later row needs it too, the series starts again and keeps
that form twice as far, which at most triples the work.
"""
