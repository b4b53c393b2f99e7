format: 1
name: tracker
description: A vehicle of nearly constant velocity, seen by a radar that gives its range and bearing
time: {kind: discrete, step: 1, start: 0, end: 100, unit: second}
parameters:
  manoeuvre: {value: 0.04, estimate: true, min: 1e-5, max: 10, scale: log, description: variance of acceleration}
  range_sd: {value: 5, estimate: true, min: 0, max: 100, unit: m}
  bearing_sd: {value: 0.01, estimate: true, min: 0, max: 1, unit: rad}
states:
  east: {initial: -1000, variance: 400, unit: m}
  north: {initial: 400, variance: 400, unit: m}
  v_east: {initial: 2, variance: 1, unit: m/s}
  v_north: {initial: -8, variance: 1, unit: m/s}
dynamics:
  east: east + dt * v_east
  north: north + dt * v_north
  v_east: v_east
  v_north: v_north
observations:
  range: {equals: sqrt(east^2 + north^2), unit: m}
  # The vehicle passes due west, where the bearing jumps from π to -π.
  bearing: {equals: "atan2(north, east)", angle: true}
# One random acceleration per step moves both position and velocity, so their noise is perfectly correlated.
process_variance:
  east: manoeuvre * dt^4 / 4
  north: manoeuvre * dt^4 / 4
  v_east: manoeuvre * dt^2
  v_north: manoeuvre * dt^2
  east, v_east: manoeuvre * dt^3 / 2
  north, v_north: manoeuvre * dt^3 / 2
observation_variance: {range: range_sd^2, bearing: bearing_sd^2}
