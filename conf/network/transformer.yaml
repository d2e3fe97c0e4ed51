# Attention among the features. It takes network.width, network.heads and network.layers.
name: transformer
