model_path: null # a file written by train, update or save; it is left as it is
output_path: null # the updated model
changes_path: null # the table of whose factor moved most; by default NAME_changes.csv beside the updated model
plugins: [] # your own modules or .py files, imported first so that what they register is known

data:
  path: null # new experience, with the columns of training; rows that the model has seen would count twice
  target: null # the target's column, if its name differs from that in training
  claims_path: null # a file of single claims, whose column of costs is the target
  key: null # the column that names the policy in both files
  # How the file is written is worked out from it. Set these only where a message asks.
  sheet: null # an Excel sheet, or a data frame in an .rda file
  header_row: null # counted from 1
  encoding: null # such as cp1250
  delimiter: null # comma, semicolon, tab, pipe or space
  decimal: null # point or comma
  day_first: null # true if 03/04/2024 is in April
  blanks: null # further words or numbers that stand for a blank, such as [unknown,999]
