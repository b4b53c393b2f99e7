format: 1
name: sir
description: An epidemic among susceptible, infected and recovered people, seen through daily counts of cases
time: {kind: continuous, step: 1, start: 0, end: 100, unit: day}
parameters:
  population: 100000
  beta: {value: 0.3, estimate: true, min: 0.05, max: 2, unit: 1/day, description: rate of transmission}
  gamma: {value: 0.1, estimate: true, min: 0.02, max: 1, unit: 1/day, description: rate of recovery}
  reported: {value: 0.4, description: share of infections that are counted}
states:
  S: {initial: population - 100, min: 0, unit: people, description: susceptible}
  I: {initial: 100, variance: 400, min: 1, unit: people, description: infected}
definitions:
  infections: beta * S * I / population
dynamics:
  S: -infections
  I: infections - gamma * I
observations:
  cases: {equals: reported * infections, distribution: negative-binomial, dispersion: 30, unit: per day}
# Infections and recoveries are chance events, so each flow's variance is its size.
process_variance:
  S: infections
  I: infections + gamma * I
  S, I: -infections
filter: {method: pf, particles: 2000}
