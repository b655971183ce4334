"""What all models share: priors, sampling, diagnostics, results and studies."""
