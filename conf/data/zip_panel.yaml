# The zero-inflated credibility paper's simulation: 5,000 policyholders, five years to train on and a sixth to test.
_target_: glmmnet.datasets.zip_panel.simulate_zip_panel
