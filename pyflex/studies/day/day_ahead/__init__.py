"""The energies of a whole day, and the hourly areas that go with them."""
