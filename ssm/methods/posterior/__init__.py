"""The posterior of a model's parameters: priors, samplers, their diagnostics, and the filter averaged over draws."""
