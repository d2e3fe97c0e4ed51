defaults:
  - frequency: gamm
  - severity: gamm
  - _self_

_target_: glmmnet.FrequencySeverity
