cases: null # a list of names, or of their beginnings; by default all but the large ones
repeats: 3 # timed runs of each contender
output_path: null # a CSV file for the figures
