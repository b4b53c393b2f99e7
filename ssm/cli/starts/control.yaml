format: 1
description: Bring a cart to rest at the origin, with a limited force
time: {kind: continuous, scheme: adaptive, step: 0.1, end: 10}
states: {position: 5, speed: 0}
controls:
  force: {min: -1, max: 1}
dynamics:
  position: speed
  speed: force
objective:
  minimize: position^2 + 0.1 * force^2
  final: [position == 0, speed == 0]
