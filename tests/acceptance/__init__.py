"""What the product must do, tested as a user calls it."""
