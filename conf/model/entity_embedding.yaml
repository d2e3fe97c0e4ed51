_target_: glmmnet.EntityEmbeddingNet
