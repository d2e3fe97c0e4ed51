# optimizer.NAME= sets any argument of torch.optim.Adam. optimizer.lr is model.learning_rate.
name: adam
