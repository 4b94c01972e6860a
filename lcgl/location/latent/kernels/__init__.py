"""The compiled draws of the latent mixture. models/location_latent.md derives each."""
