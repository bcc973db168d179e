"""What every compiled kernel is built with: a vector type and a safe cache."""
