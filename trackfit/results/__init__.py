"""What all results have in common: estimates, the goodness of fit, tables, saving and loading."""
