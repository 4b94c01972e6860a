"""The recommended imputer: a mixture of latent normals, with a flexible outcome."""
