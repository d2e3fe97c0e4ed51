defaults:
  - _self_
  - experiment: null
  - data: null
  - trainer: auto

# experiment.NAME=... sets any argument of the study. experiment=compare also takes data, as in `glmmnet train`.
seed: 0
output_dir: null # by default runs/<experiment>; runs that are already finished there are not repeated
jobs: null # runs at a time; by default one for each core, or one on a GPU or in the league
tiny: false # a quick trial at a size too small to mean anything
plugins: [] # your own modules or .py files, imported first so that what they register is known
