"""The peers' filters. Each returns a function that runs it and gives the filtered means."""

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def dynamax_filter(case, y, method):
    """Jitted, and under vmap if y has a leading axis of series. It keeps the same moments that ssm does."""
    from dynamax import nonlinear_gaussian_ssm as nonlinear

    parameters = nonlinear.ParamsNLGSSM(
        initial_mean=jnp.array(case.mean),
        initial_covariance=jnp.array(case.P),
        dynamics_function=lambda x: case.f(x, jnp),
        dynamics_covariance=jnp.array(case.Q),
        emission_function=lambda x: case.h(x, jnp),
        emission_covariance=jnp.array(case.R),
    )

    def one(emissions):
        if method == "ekf":
            return nonlinear.extended_kalman_filter(parameters, emissions)
        return nonlinear.unscented_kalman_filter(parameters, emissions, nonlinear.UKFHyperParams(1.0, 2.0, 0.0))

    jitted, emissions = jax.jit(jax.vmap(one) if y.ndim == 3 else one), jnp.array(y)
    return lambda: jax.block_until_ready(jitted(emissions)).filtered_means


def filterpy_filter(case, y):
    """filterpy's EKF in a plain loop, with Jacobians by hand and no likelihood."""
    from filterpy.kalman import ExtendedKalmanFilter

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u):
            self.F, self.x = case.F(self.x), case.f(self.x, np)

    def run():
        n = len(case.mean)
        ekf, means, covariances = Filter(n, y.shape[1]), np.empty((len(y), n)), np.empty((len(y), n, n))
        ekf.x, ekf.P, ekf.Q, ekf.R = case.mean, case.P, case.Q, case.R
        for t, row in enumerate(y):
            ekf.update(row, case.H, case.h, hx_args=(np,))
            means[t], covariances[t] = ekf.x, ekf.P
            ekf.predict()
        return means

    return run


def numpy_particle_filter(case, y, particles):
    """Bootstrap, with log weights and systematic resampling once half of the particles count for nothing."""

    def run():
        rng, n = np.random.default_rng(0), len(case.mean)
        shocks, precision = np.sqrt(np.diag(case.Q))[:, None], 1 / np.diag(case.R)
        x = case.mean[:, None] + np.sqrt(np.diag(case.P))[:, None] * rng.standard_normal((n, particles))
        log_weights, means, covariances = np.zeros(particles), np.empty((len(y), n)), np.empty((len(y), n, n))
        for t, row in enumerate(y):
            log_weights -= precision @ (row[:, None] - case.h(x, np)) ** 2 / 2
            weights = np.exp(log_weights - log_weights.max())
            weights /= weights.sum()
            means[t] = x @ weights
            centred = x - means[t][:, None]
            covariances[t] = (centred * weights) @ centred.T
            if weights @ weights > 2 / particles:
                chosen = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(particles)) / particles)
                x, log_weights = x[:, np.minimum(chosen, particles - 1)], np.zeros(particles)
            x = case.f(x, np) + shocks * rng.standard_normal((n, particles))
        return means

    return run
