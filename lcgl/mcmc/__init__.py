"""What the models share: the Gibbs step, sampling, and the diagnosis of convergence."""
