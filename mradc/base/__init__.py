"""What every layer may use: errors, progress, text files, the machine, the contract with the generator."""
