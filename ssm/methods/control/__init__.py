"""Optimal control: minimise ∫ L(x, u, t) dt + φ(x(T)) subject to x' = f(x, u, t), or the like in discrete time.

`direct` solves it as a nonlinear program. `pontryagin`, `bang_bang` and `feedback` build on that.
"""
