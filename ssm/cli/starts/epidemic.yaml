format: 1
description: An epidemic among age groups, seen through noisy counts of the infectious
time: {kind: continuous, scheme: adaptive, step: 0.5, end: 80, unit: day}
sets: {age: [young, adult, old], other: age}
parameters:
  people[age]: [2500, 6000, 1500]
  contacts[age,other]: [[8, 4, 0.5], [1.7, 7, 0.8], [0.8, 3.2, 2]]  # or {file: contacts.csv}
  risk: {value: 0.04, estimate: true, min: 0.001, max: 0.2}
  recovery: {value: 0.2, estimate: true, min: 0.01, max: 1}
states:
  S[age]: {initial: "people[age] - 2", min: 0}
  I[age]: {initial: 2, min: 0}
definitions:
  infections[age]: risk * S[age] * sum(other, contacts[age,other] * I[other] / people[other])
dynamics:
  S[age]: -infections[age]
  I[age]: infections[age] - recovery * I[age]
observations:  # these read the columns cases[young] and so on, or the columns cases and age of a long table
  cases[age]: I[age]
observation_variance:
  cases[age]: 1 + I[age]
