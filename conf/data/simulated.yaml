# The GLMMNet paper's simulation. data.environment=1 to 6 chooses among its settings.
_target_: glmmnet.datasets.friedman.simulate_friedman
