"""The plots, by subject. `lcgl.plots` is their public face."""
