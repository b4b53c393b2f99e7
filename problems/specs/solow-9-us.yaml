format: 1
name: solow-9-us
description: The nine-state Solow model on Penn World Table data for the United States, forecast from 2000
extends: solow-9.yaml
inputs: [output_per_capital]
dynamics:
  # k and y are separate indexes, so saving needs the base year's Y/K to add to capital.
  k: s * output * output_per_capital - w * k
data:
  dataset: pwt91
  time: year
  where: {countrycode: USA}
  require: [rgdpna, rnna, emp]
  columns:
    k: (rnna / emp) / first(rnna / emp)
    y: (rgdpna / emp) / first(rgdpna / emp)
    s: csh_i
    w: delta + emp / lag(emp) - 1
    output_per_capital: first(rgdpna / rnna)
filter: {until: 2000}
