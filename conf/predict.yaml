model_path: null # a file written by train, update or save
output_path: null # ends in .csv, .csv.gz, .tsv, .parquet or .xlsx

# Every row gets its mean, any class probabilities, and flags for new levels and blank cells. These add columns:
sd: true
quantiles: [] # such as 'quantiles=[0.5,0.995]'
cte: [] # the average above each of these quantiles
limits: [] # the mean under each of these policy limits
loadings: [] # the mean plus each of these multiples of the sd

a_priori: false # price every level of the groups as a new one, without its own experience

data:
  path: null # the rows to price: CSV, TSV, Parquet, Excel, .rda or .rds
  # How the file is written is worked out from it. Set these only where a message asks.
  sheet: null # an Excel sheet, or a data frame in an .rda file
  header_row: null # counted from 1
  encoding: null # such as cp1250
  delimiter: null # comma, semicolon, tab, pipe or space
  decimal: null # point or comma
  day_first: null # true if 03/04/2024 is in April
