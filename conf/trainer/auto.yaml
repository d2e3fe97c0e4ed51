accelerator: auto
progress: true
