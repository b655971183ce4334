"""What a fit of extremes returns."""
