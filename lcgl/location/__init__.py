"""The latent class general location model."""
