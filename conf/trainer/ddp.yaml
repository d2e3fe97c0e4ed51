accelerator: auto
progress: true
processes: null # one for each GPU, or else two
