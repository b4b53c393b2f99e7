format: 1
name: solow-iran-pwt
description: The Solow model on Penn World Table data for Iran, forecast from 2010
extends: solow-us.yaml
data:
  where: {countrycode: IRN}
  from: 1991
filter: {until: 2010}
