# ZIP credibility's joint fit against the paper's two stages, with each year of two panels held out in turn.
_target_: glmmnet.studies.zip.held_out_years.zip_held_out_years
tiny: {panels: [wisconsin], n_policyholders: 300}
