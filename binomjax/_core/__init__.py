"""What every layer shares: probabilities, roots, tables of outcomes, and reading arguments."""
