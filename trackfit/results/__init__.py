"""What all results share: estimates, coded warnings, tables, saving and loading."""
