# optimizer.NAME= sets any argument of torch.optim.AdamW. optimizer.lr is model.learning_rate.
name: adamw
