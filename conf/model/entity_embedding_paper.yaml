# The embedding network with which Avanzi, Taylor, Wang and Wong compare GLMMNet.
_target_: glmmnet.EntityEmbeddingNet
recipe: paper
loss: squared_error
