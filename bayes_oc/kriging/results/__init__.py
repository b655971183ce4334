"""Regional warming, by year and by level of global warming."""
