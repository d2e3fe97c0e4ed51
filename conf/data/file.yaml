# Your own table. It needs data.path and data.target.
_target_: glmmnet.workflows.sources.file_dataset
