"""What every layer may use: errors, progress, text files, and the contract with the generator."""
