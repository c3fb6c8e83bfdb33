"""The active space: strings of operators and H_act acting on CI vectors."""
