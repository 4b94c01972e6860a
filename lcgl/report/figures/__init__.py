"""The figures, each drawn from plain tables. `lcgl.plots` is their public face."""
