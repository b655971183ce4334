"""`KrigingData`: the models' runs and the observations, by region."""
