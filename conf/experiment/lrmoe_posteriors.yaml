# The end of the Mixed LRMoE paper's section 4: variational intervals against those of BLUP and MCMC.
_target_: glmmnet.studies.lrmoe.posteriors.lrmoe_posteriors
tiny: {repeats: 1, n_rows: 400, n_draws: 30}
