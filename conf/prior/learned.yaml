# Each group's sd is estimated, by empirical Bayes.
sd: null
