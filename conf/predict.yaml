model_path: null # a file written by train, update or save, or a tariff's .xlsx or .json
output_path: null # ends in .csv, .csv.gz, .tsv, .parquet or .xlsx
plugins: [] # your own modules or .py files, imported first so that what they register is known

# Every row gets its mean, any class probabilities, and flags for new levels, blanks and far values. These add columns:
sd: null # true for a model; a tariff has no distribution, so it gives none of these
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
  blanks: null # further words or numbers that stand for a blank, such as [unknown,999]
