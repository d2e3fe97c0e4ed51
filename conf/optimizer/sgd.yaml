# optimizer.NAME= sets any argument of torch.optim.SGD. optimizer.lr is model.learning_rate.
name: sgd
