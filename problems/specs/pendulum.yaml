format: 1
name: pendulum
description: A damped pendulum, shaken at random, of which only the horizontal position is seen
time: {kind: continuous, step: 0.01, start: 0, end: 10, unit: second}
parameters:
  gravity: {value: 9.81, unit: m/s²}
  length: {value: 1, estimate: true, min: 0.2, max: 5, unit: m}
  damping: {value: 0.2, estimate: true, min: 0, max: 2, unit: 1/s}
  shaking: {value: 0.1, estimate: true, min: 1e-4, max: 10, scale: log}
states:
  angle: {initial: 1.2, variance: 0.05, angle: true, description: angle from the vertical}
  velocity: {initial: 0, variance: 0.05, unit: rad/s, description: angular velocity}
dynamics:
  angle: velocity
  velocity: -gravity / length * sin(angle) - damping * velocity
observations:
  position: {equals: length * sin(angle), unit: m, description: horizontal position}
process_variance: {velocity: shaking}
observation_variance: {position: 0.01}
