format: 1
extends: spatial-solow
name: spatial-uneven
description: Capital diffusing between regions whose levels of technology differ
source: Kabanikhin, Krivorotko, Bektemessov, Bektemessov and Zhang, section 4.3; they only draw A(x), so its formula is ours
definitions:
  A: 1 + 0.25 * cos(2 * pi * x)
