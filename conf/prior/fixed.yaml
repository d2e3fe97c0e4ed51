# On the link scale: one sd for all groups, or a mapping by group.
sd: 0.1
