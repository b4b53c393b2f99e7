format: 1
description: Box and Jenkins's airline model, a seasonal ARIMA for monthly data
time: {end: 144}  # only for a run without data
components:
  series: {kind: arima, order: [0, 1, 1], seasonal: [0, 1, 1, 12]}
observations:  # each reads the data column of its name
  y: series
# data: {file: data.csv, columns: {y: log(passengers)}}
