model_path: null # a file written by train, update or save; or a tariff, to write it in another format
output_path: null # ends in .xlsx, .json or .sql
base: {} # base levels, as in base.fuel=petrol; by default those with most exposure
table: policies # the table that the SQL selects from
response: null # which one, if the model has several
plugins: [] # your own modules or .py files, imported first so that what they register is known

data:
  path: null # policies to fit tables to the prices of; needed only for a model that has no tables of its own
  # How the file is written is worked out from it. Set these only where a message asks.
  sheet: null # an Excel sheet, or a data frame in an .rda file
  header_row: null # counted from 1
  encoding: null # such as cp1250
  delimiter: null # comma, semicolon, tab, pipe or space
  decimal: null # point or comma
  day_first: null # true if 03/04/2024 is in April
  blanks: null # further words or numbers that stand for a blank, such as [unknown,999]
