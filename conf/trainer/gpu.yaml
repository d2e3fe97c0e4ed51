accelerator: gpu
progress: true
