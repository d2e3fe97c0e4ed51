# Small feed-forward networks. network.hidden and network.activation are model.hidden and model.activation.
name: mlp
