format: 1
extends: spatial-solow
name: spatial-technology
description: Capital and technology both diffusing between regions, with technology growing at a steady rate
source: Kabanikhin, Krivorotko, Bektemessov, Bektemessov and Zhang, equation 15; its growth and initial level are ours
parameters:
  growth: 0.02
states:
  A: {initial: 1 + 0.25 * cos(2 * pi * x), boundary: neumann}
definitions:
  A: null
dynamics:
  A: laplacian(A) + growth * A
