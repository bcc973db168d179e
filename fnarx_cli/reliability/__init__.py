"""From forecasts to a probability of exceedance with its interval, and to the runs that are worth making next."""
