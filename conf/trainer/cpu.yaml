accelerator: cpu
progress: true
