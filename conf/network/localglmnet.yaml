# A GLM whose coefficients are a network of the features. It takes network.hidden and network.activation.
name: localglmnet
